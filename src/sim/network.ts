import { isWildcard, scopeOf } from '../identity/ip.js';
import { PeerbusError } from '../node/errors.js';
import type { Clock } from '../platform/clock.js';
import type { Endpoint } from '../platform/datagrams.js';
import type { Random } from '../platform/random.js';
import type { Host, NodeInfo } from './host.js';

/** One-way milliseconds: fixed, drawn from a range for each packet, or a function of the pair. */
export type Latency = number | readonly [min: number, max: number] | ((from: NodeInfo, to: NodeInfo) => number);

/** The bytes in one packet, which is what gets lost. */
export const PACKET_SIZE = 1472;
const FIRST_PORT = 4001;
/** What a lost packet costs a stream beyond a round trip: Linux's least retransmission timeout. */
const RETRANSMISSION_WAIT = 200;

interface Cut {
  readonly from: ReadonlySet<Host>;
  readonly to: ReadonlySet<Host>;
}

/** Who is where, and what becomes of a packet between them. */
export class Network {
  /** All that pipes and datagrams have sent. */
  bytes = 0;
  /** Goes up with every change to a host's counters. */
  revision = 0;
  /** The DNS. */
  readonly names = new Map<string, Host>();

  private readonly byIp = new Map<string, Host[]>();
  private readonly cuts = new Set<Cut>();
  /** What waits for a partition to heal. */
  private readonly stalled = new Set<{ retry(): void }>();

  constructor(
    readonly clock: Clock,
    private readonly random: Random,
    public latency: Latency,
    public loss: number,
  ) {}

  add(host: Host): void {
    const { ip } = host.info;
    this.byIp.set(ip, [...this.hostsAt(ip), host]);
  }

  hostsAt(ip: string): readonly Host[] {
    return this.byIp.get(ip) ?? [];
  }

  /** The host that a packet from `from` would reach, if any has that address or name. */
  find({ host, port }: Endpoint, from: Host): Host | undefined {
    const hosts = this.byIp.get(host);
    if (hosts) return hosts.find(({ ports }) => ports.has(port)) ?? hosts[0];
    return this.names.get(host) ?? (scopeOf(host) === 'loopback' || isWildcard(host) ? from : undefined);
  }

  /** Gives `host` the port that it wants. For port 0 it gets the first free one, and so the same after a restart. */
  bind(host: Host, wanted: number, bound: ReadonlyMap<number, unknown>): number {
    const others = this.hostsAt(host.info.ip).filter((other) => other !== host);
    const taken = (port: number): boolean => bound.has(port) || others.some(({ ports }) => ports.has(port));
    if (taken(wanted)) {
      throw new PeerbusError('LISTEN_FAILED', `Port ${wanted} of ${host.info.ip} is in use. Pick another, or port 0.`);
    }
    let port = wanted || FIRST_PORT;
    while (taken(port)) port++;
    host.ports.add(port);
    return port;
  }

  /** Stops packets in one direction, until the returned function is called. */
  cut(from: readonly Host[], to: readonly Host[]): () => void {
    const cut = { from: new Set(from), to: new Set(to) };
    this.cuts.add(cut);
    return () => {
      this.cuts.delete(cut);
      this.retryStalled();
    };
  }

  heal(): void {
    this.cuts.clear();
    this.retryStalled();
  }

  isCut(from: Host, to: Host): boolean {
    if (this.cuts.size === 0 || from === to) return false;
    for (const cut of this.cuts) if (cut.from.has(from) && cut.to.has(to)) return true;
    return false;
  }

  stall(stream: { retry(): void }): void {
    this.stalled.add(stream);
  }

  /** How long one packet travels. */
  delay(from: Host, to: Host): number {
    const { latency } = this;
    if (typeof latency === 'number') return latency;
    if (typeof latency !== 'function') return latency[0] + this.random.float() * (latency[1] - latency[0]);
    const delay = latency(from.info, to.info);
    if (Number.isFinite(delay) && delay >= 0) return delay;
    throw new PeerbusError('BAD_OPTION', `The function 'latency' must return milliseconds, not ${String(delay)}.`);
  }

  /** How long `size` bytes of a stream travel, with each lost packet sent again until it arrives. */
  streamDelay(from: Host, to: Host, size: number): number {
    const delay = this.delay(from, to);
    let rounds = 0;
    for (let lost = this.lostOf(packetsIn(size)); lost > 0; lost = this.lostOf(lost)) rounds++;
    return delay + rounds * (RETRANSMISSION_WAIT + 2 * delay);
  }

  /** Whether a datagram is lost, as it is with any one of its fragments. */
  loses(size: number): boolean {
    return this.lostOf(packetsIn(size)) > 0;
  }

  /** Counts `size` bytes as sent, and returns how long both hosts' lines need for them. */
  transmit(from: Host, to: Host, size: number): number {
    this.bytes += size;
    this.revision++;
    from.traffic.bytesSent += size;
    const now = this.clock.now();
    return Math.max(from.up.reserve(size, now), to.down.reserve(size, now));
  }

  countArrival(host: Host, size: number): void {
    this.revision++;
    host.traffic.bytesReceived += size;
  }

  private lostOf(packets: number): number {
    let lost = 0;
    if (this.loss > 0) for (let packet = 0; packet < packets; packet++) if (this.random.float() < this.loss) lost++;
    return lost;
  }

  private retryStalled(): void {
    const streams = [...this.stalled];
    this.stalled.clear();
    for (const stream of streams) stream.retry();
  }
}

function packetsIn(size: number): number {
  return Math.max(1, Math.ceil(size / PACKET_SIZE));
}
