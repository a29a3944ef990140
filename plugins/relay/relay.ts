import {
  type Address,
  type ByteStream,
  Clock,
  type Context,
  checkOptions,
  Emitter,
  type Events,
  formatAddress,
  inject,
  LocalNode,
  Logger,
  mayDial,
  on,
  type Peer,
  PeerbusError,
  type Pipe,
  Plugins,
  parseAddress,
  plugin,
  Random,
  rules,
  Seams,
  scopeOf,
  type WaitOptions,
} from '../../src/core.js';
import { Kademlia } from '../kademlia/index.js';
import { LinkKeeper } from '../keeper/index.js';
import { type NodeList, parseTargets } from '../peering/index.js';
import { addressThrough, isPublic, isRelayed, noRoute, routeOf, SCHEME } from './address.js';
import { CircuitPipe } from './circuit-pipe.js';
import { openCircuit } from './dial.js';
import { Listing, listedAddresses, topicOf } from './overlay.js';
import { privateDoorkeeper } from './privacy.js';
import { isRelay, type Reservation, Reservations, type Services } from './reservations.js';
import { Search } from './search.js';
import { Incoming, Locate } from './wire.js';

/** The listener for circuits has no address of its own. This one only makes the core hand over its door. */
const DOOR = `${SCHEME}://reservations`;
/**
 * Records and address books keep a node's first few addresses, so those through relays follow this many public ones.
 */
const DIRECT_FIRST = 4;
/** How many of its relays a node tries for an id that nothing else has resolved. */
const MAX_GUESSES = 4;

/** Options of `Relay`. */
export interface RelayOptions {
  /** Addresses, with ids, of relays at which the node always keeps a reservation. Default: none. */
  readonly relays?: NodeList | undefined;
  /** Connects to nothing but `relays`, and to other nodes only through them. Default `false`. */
  readonly private?: boolean | undefined;
  /** How many reservations the node looks for while it is not known to be reachable. Default 2. */
  readonly count?: number | undefined;
  /** Whether strangers can dial the node directly. Default: not known. */
  readonly reachable?: boolean | undefined;
}

/** The events of `Relay`. */
export interface RelayEvents {
  /** `reservations` has changed. */
  reservations: [reservations: readonly Reservation[]];
  /** `reachable` has changed. */
  reachable: [reachable: boolean | undefined];
}

/** Where a relay sees the two ends of a relayed link: as a rule, their public IP addresses. */
export interface Sighting {
  /** The relay's id. */
  readonly relay: string;
  readonly own: string;
  readonly peer: string;
}

/** The `relay://` transport. It dials through relays, and lets a node that cannot be dialed be reached through some. */
@plugin({ name: 'relay', version: 1 })
export class Relay {
  /** Whether the node hides behind its named relays. */
  readonly private: boolean;

  private readonly services: Services = {
    node: inject(LocalNode),
    clock: inject(Clock),
    random: inject(Random),
    log: inject(Logger),
  };
  private readonly seams = inject(Seams);
  private readonly plugins = inject(Plugins);
  private readonly emitter = new Emitter<RelayEvents>(['reservations', 'reachable'], (err) =>
    this.services.log.error({ err }, "A listener of Relay's events failed."),
  );
  private readonly named: ReadonlyMap<string, readonly string[]>;
  private readonly count: number;
  private readonly held: Reservations;
  private readonly readvertise = this.seams.editAddresses((direct) => this.addTo(direct));
  private advertised: readonly Reservation[] = [];
  private isReachable: boolean | undefined;
  private accept: ((pipe: Pipe) => void) | undefined;
  private search: Search | undefined;
  private listing: Listing | undefined;
  private readonly straightening = new Map<Peer, Promise<void>>();

  constructor(options: RelayOptions = {}) {
    const known = { relays: rules.strings, private: rules.boolean, count: rules.integer(0), reachable: rules.boolean };
    checkOptions('Relay', options, known);
    this.named = parseRelays(options.relays ?? []);
    this.private = options.private ?? false;
    this.count = options.count ?? 2;
    this.isReachable = options.reachable;
    if (this.private && this.named.size === 0) {
      throw new PeerbusError('BAD_OPTION', "A private node uses named relays alone. Give Relay the option 'relays'.");
    }
    this.held = new Reservations(this.services, this.named, () => this.review());
    if (this.private) this.seams.addDoorkeeper(privateDoorkeeper(this.named));
    const keeper = inject(LinkKeeper);
    for (const [id, addresses] of this.named) if (id !== this.services.node.id) keeper.keep(id, addresses);
    this.seams.addTransport({
      schemes: [SCHEME],
      indirect: true,
      dial: (address, signal) => this.dial(address, signal),
      listen: async (address, accept) => {
        if (formatAddress(address) !== DOOR) throw new Error("Name the relay in Relay's option 'relays' instead.");
        this.accept = accept;
        return { addresses: [], close: async () => {} };
      },
    });
  }

  get events(): Events<RelayEvents> {
    return this.emitter;
  }

  /** Where the node can be reached now. */
  get reservations(): readonly Reservation[] {
    return this.advertised;
  }

  /** Whether strangers can dial the node directly, if that is known. */
  get reachable(): boolean | undefined {
    return this.isReachable;
  }

  /** A reachable node keeps no reservations but the named ones. An unreachable one grants none. */
  setReachable(reachable: boolean | undefined): void {
    checkOptions('setReachable()', { reachable }, { reachable: rules.boolean });
    if (reachable === this.isReachable) return;
    this.isReachable = reachable;
    this.emitter.emit('reachable', reachable);
    this.review();
  }

  /** Resolves once the node has a reservation, and `node.addresses` shows it. By default it waits 30 s. */
  async reserved(options: WaitOptions = {}): Promise<void> {
    checkOptions('reserved()', options, { timeout: rules.duration, signal: rules.signal });
    const { timeout = 30_000, signal } = options;
    if (this.advertised.length > 0) return;
    let stop = (): void => {};
    const granted = new Promise<void>((resolve) => {
      stop = this.emitter.on('reservations', () => resolve());
    });
    const over = new AbortController();
    const expired = this.services.clock.sleep(timeout, { signal: AbortSignal.any([over.signal, signal ?? []].flat()) });
    try {
      await Promise.race([granted, expired]);
    } finally {
      stop();
      over.abort();
    }
    if (this.advertised.length > 0) return;
    const advice = "Name one in the option 'relays', or join a network in which some node runs RelayServer";
    throw new PeerbusError('TIMEOUT', `No relay gave a reservation within ${timeout} ms. ${advice}.`);
  }

  /**
   * Asks the relay of a relayed peer where it sees both ends. It tells only if the peer asks too, within 5 s, so each
   * call is this node's consent to show its IP address to that peer. Gives nothing if the relay does not tell, or
   * names a host more private than its own.
   */
  async locate(peer: Peer): Promise<Sighting | undefined> {
    const relay = peer.features.relayed ? this.services.node.peers.get(parseAddress(peer.endpoint).host) : undefined;
    if (!relay || this.private) return undefined;
    const seen = await relay.request(Locate, { peer: peer.id });
    const [own, other] = [seen.own, seen.peer].map((host) => plausibleHost(host ?? '', relay));
    return other === undefined ? undefined : { relay: relay.id, own: own ?? '', peer: other };
  }

  async startup(): Promise<void> {
    if (this.private && this.seams.listening().length > 0) {
      const problem = 'A private node cannot listen, since its key would answer anyone who tried its IP address';
      throw new PeerbusError('BAD_OPTION', `${problem}. Leave out 'listen'.`);
    }
    await this.seams.listen(DOOR);
    // Added this late, it is asked after the resolvers that may know where the node really is.
    this.seams.addResolver({ resolve: (id) => this.guess(id) });
  }

  ready(): void {
    const { node, log } = this.services;
    const kademlia = this.plugins.find(Kademlia);
    if (kademlia) {
      this.search = new Search(this.services, kademlia, () => this.wanted);
      this.listing = new Listing(kademlia, topicOf(node.id), log);
      this.seams.addResolver({ resolve: (id, signal) => listedAddresses(kademlia, id, signal) });
    }
    node.events.on('peerMove', (peer) => isRelay(peer) && this.review());
    this.review();
  }

  peerConnect(peer: Peer): void {
    const named = this.named.get(peer.id);
    if (isRelay(peer)) this.review();
    else if (named && peer.features.relayed) this.straighten(peer, named).catch((error) => peer.disconnect(error));
  }

  peerDisconnect(peer: Peer): void {
    if (this.held.drop(peer)) this.review();
  }

  /** @internal */
  @on(Incoming)
  protected async onIncoming(stream: ByteStream, { peer }: Context): Promise<void> {
    if (this.accept && this.held.has(peer)) this.accept(new CircuitPipe(stream, peer.id));
    else await stream.readable.cancel();
  }

  /** How many more reservations the node needs, or below 0, how many it can spare. */
  private get wanted(): number {
    return (this.private || this.isReachable ? 0 : this.count) - this.held.relays.length;
  }

  private review(): void {
    const { node, random } = this.services;
    const { held, named } = this;
    if (node.signal.aborted) return;
    const candidates = [...node.peers.values()].filter((peer) => held.mayAsk(peer));
    for (const peer of candidates) if (named.has(peer.id)) held.ask(peer);
    const strangers = candidates.filter(({ id }) => !named.has(id));
    for (const peer of random.sample(strangers, Math.max(0, this.wanted))) held.ask(peer);
    // A named relay that has yet to answer may refuse, and so displaces no other.
    const surplus = held.granted.length - (this.isReachable ? 0 : this.count);
    const spare = held.relays.filter(({ id }) => !named.has(id));
    for (const peer of this.isReachable ? spare : spare.slice(0, Math.max(0, surplus))) held.drop(peer);
    this.search?.review();
    this.advertise(held.granted);
    this.listing?.set(this.advertised.length > 0);
  }

  private advertise(granted: readonly Reservation[]): void {
    if (JSON.stringify(granted) === JSON.stringify(this.advertised)) return;
    this.advertised = granted;
    this.readvertise();
    this.emitter.emit('reservations', granted);
  }

  private addTo(direct: readonly string[]): string[] {
    const relayed = this.advertised.flatMap(({ addresses }) => addresses);
    if (this.private) return relayed;
    const first = relayed.length > 0 ? direct.filter(isPublic).slice(0, DIRECT_FIRST) : [];
    return [...new Set([...first, ...relayed, ...direct])];
  }

  /** A node that nobody can place may still have a reservation at one of this node's relays. */
  private guess(id: string): string[] {
    const peers = [...this.services.node.peers.values()].filter(isRelay);
    const relays = [...new Set([...this.held.relays, ...peers])].map((relay) => this.held.addressesOf(relay)[0]);
    const connected = new Set(peers.map((peer) => peer.id));
    const absent = [...this.named].map(([relay, addresses]) => (connected.has(relay) ? undefined : addresses[0]));
    return [...relays, ...absent]
      .flatMap((address) => (address && parseAddress(address).id !== id ? [addressThrough(address, id)] : []))
      .slice(0, MAX_GUESSES);
  }

  private async dial(address: Address, signal: AbortSignal): Promise<Pipe> {
    const route = routeOf(address);
    if (!route) throw noRoute(address);
    const { id } = route.relay;
    const { node } = this.services;
    if (id === node.id) throw new PeerbusError('DIAL_FAILED', 'This node is that relay, and has no link to the node.');
    const addresses = this.named.get(id) ?? [formatAddress(route.relay)];
    const relay = await node.connect(addresses, { transient: true, signal });
    if (relay.features.relayed) await this.straighten(relay, addresses, signal);
    return openCircuit(relay, route.target, signal);
  }

  /** A relay may have dialed this node through another. Such a link carries no circuits, so it is made direct. */
  private async straighten(relay: Peer, addresses: readonly string[], signal?: AbortSignal): Promise<void> {
    const { straightening } = this;
    const moved =
      straightening.get(relay) ?? this.seams.move(relay, addresses, signal).finally(() => straightening.delete(relay));
    straightening.set(relay, moved);
    await moved.catch((error) => {
      if (relay.features.relayed) throw error;
    });
  }
}

function parseRelays(list: NodeList): Map<string, readonly string[]> {
  const entries = parseTargets(list).map(({ id, addresses }) => {
    if (id !== undefined && addresses.length > 0 && !addresses.some(isRelayed)) return [id, addresses] as const;
    const form = "a direct address with an id, like 'tcp://ID@host:4001'";
    throw new PeerbusError('BAD_ADDRESS', `Each of Relay's 'relays' must be ${form}.`);
  });
  return new Map(entries);
}

/** An IP address in canonical form, if the relay may have this node send to it. */
function plausibleHost(host: string, relay: Peer): string | undefined {
  const address = formatAddress({ scheme: 'udp', id: undefined, host, port: 1, path: '' });
  if (!mayDial(address, relay.endpoint)) return undefined;
  const parsed = parseAddress(address);
  return parsed.id === undefined && parsed.path === '' && scopeOf(parsed.host) !== 'name' ? parsed.host : undefined;
}
