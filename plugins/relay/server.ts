import {
  type ByteStream,
  Clock,
  type Context,
  checkOptions,
  type IncomingStream,
  inject,
  LocalNode,
  Logger,
  on,
  type Peer,
  Plugins,
  parseId,
  plugin,
  rules,
  sourceOf,
  type Timer,
} from '../../src/core.js';
import { Kademlia } from '../kademlia/index.js';
import { Circuit } from './circuit.js';
import { introduce } from './introductions.js';
import { Listing } from './overlay.js';
import { Relay } from './relay.js';
import { Connect, encodeVerdict, Incoming, Locate, Release, Reserve, SERVER_NAME, wire } from './wire.js';

const { Status } = wire.Verdict;

/** A link, a probe of its address, and room for a dial from each end. */
const MAX_CIRCUITS_PER_PAIR = 4;
const NOT_SERVED = 'It does not serve this node.';

/** Options of `RelayServer`. */
export interface RelayServerOptions {
  /** Whom it serves: their ids, or a function that is asked at each reservation and each dial. Default: everyone. */
  readonly allow?: readonly string[] | ((peer: Peer, use: 'reserve' | 'dial') => boolean) | undefined;
  /** Default 128. */
  readonly maxReservations?: number | undefined;
  /** For one IPv4 address or IPv6 /64. Loopback is exempt. Default 8. */
  readonly maxReservationsPerIp?: number | undefined;
  /** The milliseconds that a reservation lasts unless it is renewed. Default 1 hour. */
  readonly reservationTtl?: number | undefined;
  /** Default 1024. */
  readonly maxCircuits?: number | undefined;
  /** How many one peer may have dialed. Default 32. */
  readonly maxCircuitsPerPeer?: number | undefined;
  /** The milliseconds after which a circuit is cut, or `Infinity`. Default 1 hour. */
  readonly maxCircuitDuration?: number | undefined;
  /** The bytes, of both directions together, after which a circuit is cut, or `Infinity`. Default 256 MiB. */
  readonly maxCircuitBytes?: number | undefined;
}

/** A relay at one moment. */
export interface RelayStats {
  readonly reservations: number;
  readonly circuits: number;
  /** All that it has forwarded. */
  readonly bytes: number;
}

/** Makes this node a relay: it carries the encrypted links of nodes that cannot be dialed. */
@plugin({ name: SERVER_NAME, version: 1 })
export class RelayServer {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly plugins = inject(Plugins);
  private readonly relay = inject(Relay);
  /** Each with the timer that ends it. */
  private readonly reservations = new Map<Peer, Timer>();
  private readonly circuits = new Set<Circuit>();
  private readonly allow: (peer: Peer, use: 'reserve' | 'dial') => boolean;
  private bytes = 0;

  constructor(private readonly options: RelayServerOptions = {}) {
    checkOptions('RelayServer', options, {
      allow: {
        expected: 'an array of ids, or a function',
        test: (value) => rules.function.test(value) || isIds(value),
      },
      maxReservations: rules.integer(0),
      maxReservationsPerIp: rules.integer(1),
      reservationTtl: rules.duration,
      maxCircuits: rules.integer(0),
      maxCircuitsPerPeer: rules.integer(1),
      maxCircuitDuration: {
        expected: `${rules.duration.expected}, or Infinity`,
        test: (value) => value === Number.POSITIVE_INFINITY || rules.duration.test(value),
      },
      maxCircuitBytes: rules.integer(1),
    });
    const { allow = () => true } = options;
    const ids = new Set(typeof allow === 'function' ? [] : allow.map(parseId));
    this.allow = typeof allow === 'function' ? allow : (peer) => ids.has(peer.id);
    this.relay.setReachable(this.relay.reachable ?? true);
  }

  get stats(): RelayStats {
    return { reservations: this.reservations.size, circuits: this.circuits.size, bytes: this.bytes };
  }

  ready(): void {
    const kademlia = this.plugins.find(Kademlia);
    // A relay for a list of nodes would only disappoint those who found it.
    if (!kademlia || Array.isArray(this.options.allow)) return;
    const listing = new Listing(kademlia, SERVER_NAME, this.log);
    this.relay.events.on('reachable', (reachable) => listing.set(reachable !== false));
    listing.set(this.relay.reachable !== false);
  }

  peerDisconnect(peer: Peer): void {
    this.release(peer);
  }

  /** @internal */
  @on(Reserve)
  protected onReserve(_: object, { peer }: Context): wire.Reservation.$Properties {
    const { reservationTtl = 3_600_000 } = this.options;
    this.release(peer);
    const refusal = this.reservationRefusal(peer);
    if (refusal) return { refusal };
    this.reservations.set(
      peer,
      this.clock.after(reservationTtl, () => this.release(peer)),
    );
    return { ttl: Math.ceil(reservationTtl) };
  }

  /** @internal */
  @on(Release)
  protected onRelease(_: object, { peer }: Context): void {
    this.release(peer);
  }

  /** @internal */
  @on(Connect)
  protected async onConnect(near: IncomingStream<wire.Connect.$Properties>, { peer }: Context): Promise<void> {
    // Before all else, so that a stranger does not learn who has a reservation.
    if (!this.serves(peer, 'dial')) return refuse(near, Status.REFUSED, NOT_SERVED);
    const target = this.node.peers.get(near.value.target ?? '');
    if (!target || target === peer || !this.reservations.has(target)) {
      return refuse(near, Status.UNREACHABLE, 'That node has no reservation there.');
    }
    const refusal = this.circuitRefusal(peer, target);
    if (refusal) return refuse(near, Status.REFUSED, refusal);

    const { maxCircuitDuration = 3_600_000, maxCircuitBytes = 256 * 2 ** 20 } = this.options;
    const circuit = new Circuit(peer, target, maxCircuitBytes, (count) => {
      this.bytes += count;
    });
    const timer = Number.isFinite(maxCircuitDuration)
      ? this.clock.after(maxCircuitDuration, () => circuit.cut())
      : undefined;
    this.circuits.add(circuit);
    try {
      const far = await target.open(Incoming, {}, { signal: circuit.signal }).catch(() => undefined);
      if (!far) return await refuse(near, Status.UNREACHABLE, 'That node did not take the circuit.');
      const writer = near.writable.getWriter();
      writer.write(encodeVerdict(Status.CONNECTED)).catch(() => circuit.cut());
      writer.releaseLock();
      await circuit.join(near, far);
    } finally {
      timer?.cancel();
      this.circuits.delete(circuit);
    }
  }

  /** @internal */
  @on(Locate)
  protected async onLocate(asked: wire.Locate.$Properties, { peer }: Context): Promise<wire.Location.$Properties> {
    const other = this.node.peers.get(asked.peer ?? '');
    const joined = other && this.count(peer, other) + this.count(other, peer) > 0;
    return joined ? introduce(peer, other, this.clock) : {};
  }

  private release(peer: Peer): void {
    this.reservations.get(peer)?.cancel();
    this.reservations.delete(peer);
  }

  private serves(peer: Peer, use: 'reserve' | 'dial'): boolean {
    try {
      return !peer.features.relayed && this.allow(peer, use) === true;
    } catch (err) {
      this.log.error({ err, peer: peer.id }, "The option 'allow' threw, so the peer is refused.");
      return false;
    }
  }

  private reservationRefusal(peer: Peer): string | undefined {
    const { maxReservations = 128, maxReservationsPerIp = 8 } = this.options;
    if (!this.serves(peer, 'reserve')) return NOT_SERVED;
    if (this.relay.reachable === false) return 'It cannot be dialed itself.';
    if (this.reservations.size >= maxReservations) return 'It is full (maxReservations).';
    const source = sourceOf(peer.endpoint);
    const neighbours = [...this.reservations.keys()].filter(({ endpoint }) => source && sourceOf(endpoint) === source);
    return neighbours.length < maxReservationsPerIp
      ? undefined
      : 'This IP address has its share (maxReservationsPerIp).';
  }

  private circuitRefusal(dialer: Peer, target: Peer): string | undefined {
    const { maxCircuits = 1024, maxCircuitsPerPeer = 32 } = this.options;
    if (this.circuits.size >= maxCircuits) return 'It is full (maxCircuits).';
    if (this.count(dialer) >= maxCircuitsPerPeer) return 'This node has its share (maxCircuitsPerPeer).';
    return this.count(dialer, target) < MAX_CIRCUITS_PER_PAIR ? undefined : 'These two nodes have enough circuits.';
  }

  /** The circuits that `dialer` has opened: all, or those to `target`. */
  private count(dialer: Peer, target?: Peer): number {
    return [...this.circuits].filter((each) => each.dialer === dialer && each.target === (target ?? each.target))
      .length;
  }
}

async function refuse({ readable, writable }: ByteStream, status: wire.Verdict.Status, problem: string): Promise<void> {
  const writer = writable.getWriter();
  await writer.write(encodeVerdict(status, problem));
  await writer.close();
  await readable.cancel();
}

function isIds(value: unknown): boolean {
  return Array.isArray(value) && value.every((id) => typeof id === 'string' && parseId(id) !== undefined);
}
