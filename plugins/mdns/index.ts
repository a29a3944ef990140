import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import type { ResponseOutgoingPacket, ResponsePacket } from 'multicast-dns';
import { Clock, checkOptions, inject, LocalNode, Logger, plugin, Random, rules } from '../../src/core.js';
import { Peering } from '../peering/index.js';
import { RecentMap } from '../primitives/index.js';
import { decodeAnnouncements, encodeAnnouncement, TTL } from './records.js';
import { type LocalAddress, localAddresses, Segment } from './segment.js';

/** Past this many, the node heard longest ago is forgotten. */
const MAX_NEIGHBOURS = 256;
const SCAN_INTERVAL = 10_000;
/** RFC 6762 asks for at least this long between two queries. */
const QUERY_GAP = 1000;
const NETWORK_TAG_SIZE = 8;

/** Options of `Mdns`. */
export interface MdnsOptions {
  /** Names or IPv4 addresses of the interfaces to use. Default: all, loopback included. */
  readonly interfaces?: string | readonly string[] | undefined;
}

interface Neighbour {
  readonly addresses: readonly string[];
  readonly expiresAt: number;
}

/** Finds the nodes on the local network by multicast DNS, and offers them to `Peering`. */
@plugin()
export class Mdns {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly log = inject(Logger);
  private readonly source = inject(Peering).addSource('mdns', () => this.find());
  private readonly network = bytesToHex(sha256(utf8ToBytes(this.node.network)).subarray(0, NETWORK_TAG_SIZE));
  private readonly interfaces: string[] | undefined;
  /** By local address. */
  private readonly segments = new Map<string, Segment>();
  /** By sender and id, so that one host cannot overwrite what another said. */
  private readonly neighbours = new RecentMap<string, Neighbour>(MAX_NEIGHBOURS);
  /** The names of the interfaces whose failure has been logged. */
  private readonly reported = new Set<string>();
  private askedAt = Number.NEGATIVE_INFINITY;

  constructor(options: MdnsOptions = {}) {
    checkOptions('Mdns', options, { interfaces: rules.strings });
    if (options.interfaces !== undefined) this.interfaces = [options.interfaces].flat().map((name) => name.trim());
  }

  ready(): void {
    this.scan();
    this.clock.every(SCAN_INTERVAL, () => this.scan());
    if (this.segments.size > 0) return;
    const present = localAddresses().map(({ name, host }) => `${name} (${host})`);
    this.log.warn(
      `No interface fits yet, so no node will be found. This machine has: ${present.join(', ') || 'none'}.`,
    );
  }

  async cleanup(): Promise<void> {
    await Promise.all([...this.segments].map(([host, segment]) => segment.close(this.announcement(host, 0))));
  }

  /** Follows the interfaces as they come and go. */
  private scan(): void {
    if (this.node.signal.aborted) return;
    const isWanted = ({ name, host }: LocalAddress): boolean =>
      this.interfaces?.some((given) => given === name || given === host) ?? true;
    const wanted = localAddresses().filter(isWanted);
    for (const [host, segment] of this.segments) if (!wanted.some((local) => local.host === host)) this.drop(segment);
    for (const local of wanted) if (!this.segments.has(local.host)) this.open(local);
  }

  private open(local: LocalAddress): void {
    const segment = new Segment(local, {
      clock: this.clock,
      random: this.random,
      announcement: (host) => this.announcement(host, TTL),
      heard: (packet, sender) => this.hear(packet, sender),
      failed: (failed, error) => this.report(failed, error),
    });
    this.segments.set(local.host, segment);
    this.askedAt = this.clock.now();
  }

  private drop(segment: Segment): void {
    if (this.segments.get(segment.local.host) === segment) this.segments.delete(segment.local.host);
    segment.close();
  }

  /** The next scan opens it again. */
  private report(segment: Segment, error: Error): void {
    const { name } = segment.local;
    this.drop(segment);
    if (this.reported.has(name)) return;
    this.reported.add(name);
    this.log.warn(`Multicast DNS failed on ${name}, and will be tried again: ${error.message}. Is UDP port 5353 free?`);
  }

  private announcement(host: string, ttl: number): ResponseOutgoingPacket | undefined {
    const { id, addresses } = this.node;
    return encodeAnnouncement({ id, addresses, ttl }, this.network, host);
  }

  private hear(packet: ResponsePacket, sender: string): void {
    for (const { id, addresses, ttl } of decodeAnnouncements(packet, this.network, sender)) {
      const key = `${sender} ${id}`;
      this.neighbours.delete(key);
      if (ttl === 0 || id === this.node.id) continue;
      this.neighbours.set(key, { addresses, expiresAt: this.clock.now() + ttl * 1000 });
      this.source.offer(addresses);
    }
  }

  /** Peering calls this only while it wants peers, and ever less often, so a settled LAN is silent. */
  private find(): (readonly string[])[] {
    const now = this.clock.now();
    if (now - this.askedAt >= QUERY_GAP) {
      this.askedAt = now;
      for (const segment of this.segments.values()) segment.ask();
    }
    const live = [...this.neighbours.values()].filter(({ expiresAt }) => expiresAt > now);
    return this.random.sample(live).map(({ addresses }) => addresses);
  }
}
