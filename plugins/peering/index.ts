import {
  Clock,
  checkOptions,
  inject,
  LocalNode,
  Logger,
  type Peer,
  PeerbusError,
  plugin,
  Random,
  rules,
  Seams,
} from '../../src/core.js';
import { Backoff } from '../primitives/index.js';
import type { CandidateSource, FindCandidates } from './candidate-mix.js';
import { DialScheduler } from './dial-scheduler.js';
import { Dials } from './dials.js';
import { IpFilter, ipOf } from './ip-filter.js';
import { checkPeeringOptions, type PeeringOptions } from './options.js';
import { Ratings } from './ratings.js';
import { findSlot, inboundSlots, type Occupant } from './slots.js';
import { ipOfPeer, Standing } from './standing.js';
import { StaticLink } from './static-link.js';
import { keyOf, type NodeList, parseIds, parseTargets, type Target } from './targets.js';

export type { Candidate, CandidateSource, FindCandidates } from './candidate-mix.js';
export { type NodeList, type PeeringOptions, parseTargets, type Target };

const FIRST_REDIAL = 1000;
/** Hex digits. Another protocol's ids, as RLPx's, have more. */
const NATIVE_ID_LENGTH = 64;
const EVICTED = { code: 'TOO_MANY_PEERS', message: 'The node is full, and gave this slot to another peer.' };
const FORBIDDEN = { code: 'REFUSED', message: 'The link moved to an address that this node does not allow.' };

/** A static peer at one moment. Where no id was given, `id` is the one that last answered. */
export interface StaticPeer extends Target {
  readonly connected: boolean;
}

/** Options of `addSource`. */
export interface SourceOptions {
  /** Its candidates speak another protocol, such as RLPx. Those peers have a `target` of their own. Default `false`. */
  readonly foreign?: boolean | undefined;
}

/** The dial scheduler at one moment. */
export interface PeeringStats {
  /** Peers that it picked and holds, static ones aside. */
  readonly chosen: number;
  readonly dialing: number;
  /** Candidates that wait in the sources' queues. */
  readonly queued: number;
  /** Candidates in the dial history. */
  readonly remembered: number;
}

/** Decides whom the node is linked to: it dials static peers and candidates, and shares out `limits.maxPeers`. */
@plugin()
export class Peering {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly log = inject(Logger);
  private readonly filter: IpFilter;
  private readonly dials: Dials;
  private readonly scheduler: DialScheduler;
  /** That of native peers; and that of foreign ones, once those have a source. */
  private readonly schedulers: DialScheduler[] = [];
  private readonly statics = new Map<string, StaticLink>();
  private readonly trusted = new Set<string>();
  private readonly ratings = new Ratings(this.log);
  /** Of the admitted peers. */
  private readonly standings = new Map<Peer, Standing>();
  private started = false;

  constructor(private readonly options: PeeringOptions = {}) {
    const { node } = this;
    checkPeeringOptions(options, node.limits.maxPeers);
    this.filter = new IpFilter(options.allow, options.deny);
    this.dials = new Dials(node, options.maxDials ?? 16);
    this.scheduler = this.createScheduler(false);
    this.addStatic(options.static ?? []);
    this.addTrusted(options.trusted ?? []);
    node.events.on('peerHold', (peer) => this.review(peer));
    node.events.on('peerMove', (peer) => this.moved(peer));
    inject(Seams).addDoorkeeper({
      mayDial: (address) => this.isAllowed(address.host),
      maySeat: (newcomer, seated) => this.makeRoom(newcomer, seated),
    });
  }

  /** The static peers, in the order added. */
  get staticPeers(): StaticPeer[] {
    const others = [...this.statics.values()].filter(({ id }) => id !== this.node.id);
    return others.map(({ id, target, connected }) => ({ id, addresses: target.addresses, connected }));
  }

  /** The ids of the trusted peers, in the order added. */
  get trustedIds(): string[] {
    return [...this.trusted];
  }

  /** How many more native peers the scheduler is looking for. */
  get wanted(): number {
    return this.scheduler.wanted;
  }

  get stats(): PeeringStats {
    const sum = (count: (scheduler: DialScheduler) => number): number =>
      this.schedulers.reduce((total, scheduler) => total + count(scheduler), 0);
    return {
      chosen: sum(({ chosen }) => chosen.size),
      dialing: this.dials.active,
      queued: sum(({ mix }) => mix.queued),
      remembered: sum(({ history }) => history.size),
    };
  }

  /** Keeps these peers from now on. One that is static already gains the new addresses. Throws `BAD_ADDRESS`. */
  addStatic(peers: NodeList): void {
    const { node, clock, log, dials } = this;
    for (const target of parseTargets(peers)) {
      const known = this.statics.get(keyOf(target));
      known?.extend(target);
      if (known || target.id === node.id) continue;
      const backoff = new Backoff(this.random, FIRST_REDIAL, this.options.maxBackoff ?? 30_000);
      const link = new StaticLink(target, backoff, { ownId: node.id, closing: node.signal, clock, log, dials });
      this.statics.set(keyOf(target), link);
      if (this.started) link.attempt();
    }
  }

  /** Lets go of these peers, named by id or by any address, and says whether one was static. It disconnects none. */
  removeStatic(peers: NodeList): boolean {
    const targets = parseTargets(peers);
    const found = [...this.statics].filter(([, link]) => targets.some((target) => link.matches(target)));
    for (const [key, link] of found) {
      this.statics.delete(key);
      link.stop();
    }
    this.wake();
    return found.length > 0;
  }

  /** Gives these peers a slot whenever they come. Throws `BAD_ADDRESS` for an entry with no id. */
  addTrusted(peers: NodeList): void {
    for (const id of parseIds(peers)) if (id !== this.node.id) this.trusted.add(id);
  }

  /** Treats these peers like any other from now on, and says whether one was trusted. It disconnects none. */
  removeTrusted(peers: NodeList): boolean {
    const removed = parseIds(peers).filter((id) => this.trusted.delete(id));
    this.wake();
    return removed.length > 0;
  }

  /** Whether this id, as `peer.id` gives it, is trusted. */
  isTrusted(id: string): boolean {
    return this.trusted.has(id);
  }

  /** Whether an IP address passes `allow` and `deny`. A host name does: judge the IP that it leads to. */
  isAllowed(host: string): boolean {
    const ip = this.filter.isOpen ? undefined : ipOf(host);
    return ip === undefined || this.filter.passes(ip);
  }

  /**
   * Adds a supply of dial candidates. Sources take turns.
   * @param name Names it in the log.
   * @param find Called when peers are wanted and this source's queue is empty, ever less often while it gives no link.
   */
  addSource(name: string, find?: FindCandidates, options: SourceOptions = {}): CandidateSource {
    if (typeof name !== 'string' || (find !== undefined && typeof find !== 'function')) {
      throw new PeerbusError(
        'BAD_OPTION',
        'addSource() takes a name, and optionally a function that finds candidates.',
      );
    }
    checkOptions('addSource()', options, { foreign: rules.boolean });
    return this.schedulerOf(options.foreign ?? false).mix.add(name, find);
  }

  /** Holds a connected peer as one of the scheduler's picks. Past `target` picks, the oldest is let go. */
  keep(peer: Peer): void {
    this.schedulerOf(isForeign(peer.id)).keep(peer);
  }

  /** Adds a measure of use, and returns its remover. A full node evicts the peer whose ratings sum lowest. */
  addRating(rate: (peer: Peer) => number): () => void {
    return this.ratings.add(rate);
  }

  ready(): void {
    this.started = true;
    for (const link of this.statics.values()) link.attempt();
    for (const scheduler of this.schedulers) scheduler.start();
  }

  admit(peer: Peer): boolean {
    if (!this.isWelcome(peer)) return false;
    this.dials.admitting(peer);
    return true;
  }

  peerConnect(peer: Peer): void {
    this.standings.set(peer, new Standing(peer, this.clock.now()));
    this.staticLinkTo(peer.id)?.hurry();
    this.review(peer);
  }

  peerDisconnect(peer: Peer): void {
    this.standings.delete(peer);
    for (const scheduler of this.schedulers) scheduler.left(peer);
    // One kind may have been waiting for the other's slot.
    if (this.schedulers.length > 1) this.wake();
  }

  private schedulerOf(foreign: boolean): DialScheduler {
    return this.schedulers[Number(foreign)] ?? this.createScheduler(foreign);
  }

  private createScheduler(foreign: boolean): DialScheduler {
    const { node, clock, random, log, dials } = this;
    const takenByOthers = (): number => this.schedulers[Number(!foreign)]?.chosen.size ?? 0;
    const scheduler = new DialScheduler({
      node,
      clock,
      random,
      log,
      dials,
      target: () => Math.min(this.options.target ?? 8, node.limits.maxPeers - this.reserved - takenByOthers()),
      isOfKind: (id) => isForeign(id) === foreign,
      staticIds: () => this.staticPeers.flatMap(({ id, connected }) => (connected && id) || []),
      isStatic: (id) => this.staticLinkTo(id) !== undefined,
    });
    this.schedulers.push(scheduler);
    for (const peer of node.peers.values()) scheduler.review(peer);
    if (this.started) scheduler.start();
    return scheduler;
  }

  private review(peer: Peer): void {
    for (const scheduler of this.schedulers) scheduler.review(peer);
  }

  private wake(): void {
    for (const scheduler of this.schedulers) scheduler.wake();
  }

  private get reserved(): number {
    return this.options.trustedSlots ?? Math.min(this.trusted.size, Math.floor(this.node.limits.maxPeers / 3));
  }

  private isWelcome(peer: Peer): boolean {
    return this.filter.isOpen || this.filter.passes(ipOfPeer(peer));
  }

  /** A move has no `admit`, and the doorkeeper lets a host name pass. */
  private moved(peer: Peer): void {
    this.standings.get(peer)?.moved();
    if (!this.isWelcome(peer)) this.clock.defer(() => peer.abort(FORBIDDEN));
  }

  private makeRoom(peer: Peer, seated: ReadonlySet<Peer>): boolean {
    const { reserved } = this;
    const { maxPeers: total } = this.node.limits;
    const { outboundShare = 0.25 } = this.options;
    if (seated.size < inboundSlots(total - reserved, outboundShare)) return true;

    const newcomer = { inbound: peer.direction === 'inbound', favoured: this.isFavoured(peer) };
    const choices = this.schedulers.flatMap((scheduler) => [...scheduler.chosen.values()]);
    const chosen = new Set(choices.map((choice) => choice.peer));
    const now = this.clock.now();
    const occupants = [...seated].map((each) => this.describe(each, chosen.has(each), now));
    const slot = findSlot({ total, reserved, outboundShare }, newcomer, occupants);
    if (typeof slot === 'object') slot.peer.disconnect(EVICTED);
    return slot !== 'none';
  }

  private describe(peer: Peer, chosen: boolean, now: number): Occupant & { readonly peer: Peer } {
    const { inbound, admittedAt, subnet } = this.standings.get(peer) ?? new Standing(peer, now);
    return {
      peer,
      inbound,
      favoured: this.isFavoured(peer),
      chosen,
      held: peer.held,
      age: now - admittedAt,
      rating: this.ratings.of(peer),
      subnet,
    };
  }

  private isFavoured(peer: Peer): boolean {
    if (this.trusted.size === 0 && this.statics.size === 0) return false;
    return this.trusted.has(peer.id) || this.staticLinkTo(peer.id) !== undefined || this.isStaticAddress(peer);
  }

  /** A static peer that was given with no id is known only by its address, until it has answered once. */
  private isStaticAddress({ id, address, direction, connected }: Peer): boolean {
    if (direction === 'inbound' || connected) return false;
    return [...this.statics.values()].some((link) => link.matches({ id, addresses: [address] }));
  }

  private staticLinkTo(id: string): StaticLink | undefined {
    if (this.statics.size === 0) return undefined;
    return this.statics.get(id) ?? [...this.statics.values()].find((link) => link.id === id);
  }
}

function isForeign(id: string): boolean {
  return id.length !== NATIVE_ID_LENGTH;
}
