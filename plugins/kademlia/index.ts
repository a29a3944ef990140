import {
  Clock,
  type Context,
  Cryptography,
  checkOptions,
  Identity,
  inject,
  LocalNode,
  Logger,
  on,
  type Peer,
  PeerbusError,
  plugin,
  Random,
  rules,
  Seams,
  Store,
} from '../../src/core.js';
import { Validation } from '../validation/index.js';
import { DialRules } from './dial-rules.js';
import { isSuspect } from './k-buckets.js';
import { Membership, type MembershipParts } from './membership.js';
import { Find, Meet, NAME, PENALTY, type wire } from './messages.js';
import { type KademliaOptions, MAX_K, settingsFrom } from './options.js';
import { OwnRecord } from './own-record.js';
import { POSITION_SIZE, toPosition } from './position.js';
import { type NodeRecord, Records } from './records.js';
import { Refresher } from './refresher.js';
import { Requests } from './requests.js';
import { Router } from './router.js';
import type { Services } from './services.js';
import { Suspects } from './suspects.js';
import { checkedId, isOurs, RoutingTable } from './table.js';

export type { KademliaOptions, StoredValue } from './options.js';
export { type MineOptions, mineKey } from './puzzle.js';
export type { NodeRecord } from './records.js';
export type { RoutingTable, TableEvents } from './table.js';

/** How long the reply to a `confirm` waits for the dial back. */
const CONFIRM_WAIT = 1000;
/** Changes to the record within this time go out as one. */
const REPUBLISH_DELAY = 50;

/** Options of a call that waits for the network. */
export interface LookupOptions {
  /** Ends the wait with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

/** S/Kademlia: finds any node by its id, and stores signed values in the network. */
@plugin({ name: NAME, version: 1 })
export class Kademlia {
  readonly table: RoutingTable;

  private readonly services: Services;
  private readonly parts: MembershipParts;
  private readonly membership: Membership;
  private readonly router: Router;
  private readonly refresher: Refresher;
  private spreading = false;

  constructor(options: KademliaOptions = {}) {
    const services: Services = {
      settings: settingsFrom(options),
      node: inject(LocalNode),
      seams: inject(Seams),
      clock: inject(Clock),
      random: inject(Random),
      log: inject(Logger),
      store: inject(Store),
      identity: inject(Identity),
      cryptography: inject(Cryptography),
      validation: inject(Validation),
    };
    const dialRules = new DialRules(services);
    const records = new Records(services, dialRules);
    this.services = services;
    this.parts = {
      services,
      rules: dialRules,
      records,
      own: new OwnRecord(services),
      requests: new Requests(services),
    };
    const membership = new Membership(this.parts);
    this.membership = membership;
    this.router = new Router(this.parts, membership);
    this.refresher = new Refresher(services, membership, this.router);
    new Suspects(services, membership);
    this.table = new RoutingTable(membership.buckets, records, membership.events, (id) => membership.remove(id));

    // The second is asked only if the table's addresses are missing or out of date.
    services.seams.addResolver({ resolve: (id) => this.table.get(id)?.addresses ?? [] });
    services.seams.addResolver({ resolve: (id, signal) => this.resolve(id, signal) });
  }

  /** This node's own record. */
  get record(): NodeRecord {
    return this.parts.own.current.record;
  }

  /** Sets or removes an attribute of this node's record, and tells its peers and neighbours. */
  setAttribute(name: string, value: Uint8Array | undefined): void {
    this.parts.own.setAttribute(name, value);
    this.spreadRecord();
  }

  /**
   * Dials a node, fetches its record, and enters it in the table if its bucket has room. This is how a seed is met.
   * @param target An address, or a list of one node's addresses.
   */
  async add(target: string | readonly string[], options: LookupOptions = {}): Promise<NodeRecord> {
    const peer = await this.services.node.connect(target, { transient: true, signal: signalOf('add()', options) });
    const who = peer.id.slice(0, 8);
    if (!speaksKademlia(peer)) {
      throw new PeerbusError('UNSUPPORTED', `${who} does not run Kademlia. Add it to that node's plugins.`);
    }
    const sighting = await this.membership.introduce(peer, true);
    await this.membership.judged(peer);
    const contact = this.router.contactOf(sighting);
    if (!contact) {
      const causes = "its signature, Kademlia's difficulties, or acceptId";
      throw new PeerbusError('REFUSED', `The record of ${who} was refused for ${causes}.`, { peer: peer.id });
    }
    if (this.table.get(peer.id) || (await this.membership.probe(contact.record.addresses))) return contact.record;
    const problem = `${who} is connected, but answers at no address in its record that this node may dial`;
    throw new PeerbusError('UNREACHABLE', `${problem}. Check its 'listen' and 'advertise'.`, { peer: peer.id });
  }

  /** Looks up this node's own position, which makes it known to its neighbours, and fills the buckets that need it. */
  refresh(): Promise<void> {
    return this.refresher.refresh();
  }

  /** Asks the network for the `k` other nodes nearest to an id, nearest first. Each of them has just answered. */
  async closest(id: string, options: LookupOptions = {}): Promise<NodeRecord[]> {
    const signal = signalOf('closest()', options);
    const found = await this.router.find(this.parts.records.positionOf(checkedId(id)), { signal });
    return found.map((contact) => contact.record);
  }

  /** A transient link to a node, within the rate limit of its host. A bare id that is not in the table is looked up. */
  async connect(target: NodeRecord | string, options: LookupOptions = {}): Promise<Peer> {
    const signal = signalOf('connect()', options);
    const record = typeof target === 'string' ? this.table.get(target) : target;
    if (record) return this.membership.connect(record, signal);
    return this.services.node.connect(checkedId(String(target)), { transient: true, signal });
  }

  async startup(): Promise<void> {
    const { node, validation } = this.services;
    await this.parts.own.load();
    validation.events.on('ban', ({ target }) => this.membership.remove(target));
    node.events.on('addresses', () => {
      this.parts.own.invalidate();
      this.spreadRecord();
    });
  }

  peerConnect(peer: Peer): void {
    if (peer.direction === 'outbound' && speaksKademlia(peer)) this.membership.exchange(peer).catch(() => {});
  }

  @on(Meet)
  async onMeet({ record, confirm }: wire.Meet.$Properties, { peer }: Context): Promise<wire.Meet.$Properties> {
    this.parts.requests.admit(peer);
    if (isOurs(peer.id)) this.membership.hear(peer, record ?? new Uint8Array(0));
    if (confirm) {
      await new Promise<void>((resolve) => {
        const timer = this.services.clock.after(CONFIRM_WAIT, resolve);
        this.membership.judged(peer).then(() => resolve(timer.cancel()));
      });
    }
    return { record: this.parts.own.current.bytes };
  }

  @on(Find)
  onFind({ target, count }: wire.Find.$Properties, { peer }: Context): wire.Found.$Properties {
    const { requests } = this.parts;
    requests.admit(peer);
    if (target?.length !== POSITION_SIZE) return requests.refuse(peer, PENALTY.malformed, 'Its target is no position.');
    const nearest = this.membership.buckets.closest(
      toPosition(target),
      Math.min(count ?? 0, MAX_K),
      (slot) => !isSuspect(slot) && slot.entry.id !== peer.id,
    );
    return { records: nearest.map((entry) => entry.bytes) };
  }

  private async resolve(id: string, signal: AbortSignal): Promise<readonly string[]> {
    if (!isOurs(id)) return [];
    const enough = (): boolean => this.services.node.peers.get(id)?.connected === true;
    const [nearest] = await this.router.find(this.parts.records.positionOf(id), { signal, enough });
    return nearest?.id === id ? nearest.record.addresses : [];
  }

  /** The neighbours are the ones whom a lookup of this node asks. The rest learn when they next meet it. */
  private spreadRecord(): void {
    const { node, clock, settings } = this.services;
    const { membership } = this;
    if (this.spreading || node.peers.size + this.table.size === 0) return;
    this.spreading = true;
    clock.after(REPUBLISH_DELAY, () => {
      this.spreading = false;
      const peers = [...node.peers.values()].filter(speaksKademlia);
      for (const peer of peers) membership.introduce(peer, false).catch(() => {});
      for (const entry of membership.buckets.closest(membership.buckets.origin, settings.k)) {
        if (!node.peers.has(entry.id)) membership.visit(entry);
      }
    });
  }
}

function speaksKademlia(peer: Peer): boolean {
  return peer.supports(NAME) && isOurs(peer.id);
}

function signalOf(call: string, options: LookupOptions): AbortSignal | undefined {
  checkOptions(call, options, { signal: rules.signal });
  return options.signal;
}
