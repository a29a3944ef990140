import { bytesToHex } from '@noble/hashes/utils.js';
import {
  Clock,
  type Context,
  checkOptions,
  type DisconnectReason,
  inject,
  LocalNode,
  Logger,
  on,
  type Peer,
  plugin,
  Random,
  rules,
  Store,
} from '../../src/core.js';
import { Kademlia, type NodeRecord } from '../kademlia/index.js';
import { type NodeList, Peering } from '../peering/index.js';
import { Backoff } from '../primitives/index.js';
import { Bootstrap } from './bootstrap.js';
import { answerExchange, Exchange, exchangeWith, NAME, provenAddress } from './exchange.js';
import { type JoinOptions, JoinWaits } from './join-waits.js';
import { LostPeers } from './lost-peers.js';
import { Routine } from './routine.js';
import { SavedPeers } from './saved-peers.js';
import { parseSeeds } from './seed.js';
import { type Services, SMALL_NETWORK } from './services.js';

export type { JoinOptions };

const ID_SIZE = 32;
const FIRST_EXCHANGE = 2000;
const MAX_EXCHANGE = 5 * 60_000;

/** Options of `Discovery`. */
export interface DiscoveryOptions {
  /** Addresses of nodes that are in the network already. Default: none, which makes this the first node. */
  readonly seeds?: NodeList | undefined;
  /** The milliseconds between random walks grow from a quarter of this to all of it. Default 30 minutes. */
  readonly walkInterval?: number | undefined;
}

/** Joins a network through its seeds or the saved peers, and keeps `Kademlia` and `Peering` supplied with nodes. */
@plugin({ name: NAME, version: 1 })
export class Discovery {
  private readonly services: Services = {
    node: inject(LocalNode),
    clock: inject(Clock),
    random: inject(Random),
    log: inject(Logger),
    kademlia: inject(Kademlia),
    peering: inject(Peering),
  };
  private readonly saved = new SavedPeers(this.services, inject(Store));
  private readonly lost = new LostPeers(this.services);
  private readonly waits = new JoinWaits(this.services, () => this.bootstrap.failures);
  private readonly source = this.services.peering.addSource(NAME, () => this.candidates().map(provenAddress));
  private readonly bootstrap: Bootstrap;
  private readonly walks: Routine;
  private readonly exchanges: Routine;
  private refreshing = false;

  constructor(options: DiscoveryOptions = {}) {
    checkOptions('Discovery', options, { seeds: rules.strings, walkInterval: rules.duration });
    const { seeds = [], walkInterval = 30 * 60_000 } = options;
    const { clock, random, kademlia } = this.services;
    this.bootstrap = new Bootstrap(this.services, parseSeeds(this.services, seeds), this.saved, {
      met: () => clock.after(0, () => this.refresh()),
      first: () => this.waits.resolve(),
    });
    this.walks = new Routine(clock, new Backoff(random, walkInterval / 4, walkInterval), () => this.walk());
    this.exchanges = new Routine(clock, new Backoff(random, FIRST_EXCHANGE, MAX_EXCHANGE), () => this.exchange());
    kademlia.table.events.on('add', (record) => this.added(record));
    kademlia.table.events.on('update', () => this.saved.saveSoon());
  }

  /**
   * Resolves once the table is filled and the node has peers, or at once for a first node. While no seed answers, it
   * waits. Rejects with `TIMEOUT` or `ABORTED` as the options say, and with `NODE_CLOSED`.
   */
  joined(options: JoinOptions = {}): Promise<void> {
    return this.waits.wait(options);
  }

  startup(): Promise<void> {
    return this.saved.load();
  }

  ready(): void {
    this.bootstrap.start();
  }

  peerDisconnect(peer: Peer, reason: DisconnectReason): void {
    if (this.services.node.signal.aborted) return;
    this.lost.note(peer, reason);
    this.bootstrap.left(peer.id, reason);
  }

  cleanup(): Promise<void> {
    return this.saved.flush();
  }

  /** @internal */
  @on(Exchange)
  protected onExchange(_: object, { peer }: Context): { addresses: string[] } {
    return { addresses: answerExchange(this.services, peer) };
  }

  private added(record: NodeRecord): void {
    const { clock, kademlia, peering } = this.services;
    this.saved.saveSoon();
    // The first entry may also have come by a call from outside, a static peer or multicast DNS.
    if (kademlia.table.size === 1 || !(this.waits.isJoined || this.refreshing)) clock.after(0, () => this.refresh());
    if (this.waits.isJoined && peering.wanted > 0) this.source.offer(provenAddress(record));
  }

  private async refresh(): Promise<void> {
    const { node, kademlia, peering } = this.services;
    if (this.refreshing) return;
    this.refreshing = true;
    try {
      await kademlia.refresh();
      await this.saved.save();
    } finally {
      this.refreshing = false;
    }
    // A full seed may have dropped the link before it named anyone. The next node that answers starts this again.
    if (kademlia.table.entries().every(({ id }) => kademlia.table.isSuspect(id))) return;
    this.waits.resolve();
    // The lookups' links are still open, so these peers cost no dial, and are there by the time `joined` resolves.
    for (const { id } of this.candidates()) {
      const peer = node.peers.get(id);
      if (peer && peering.wanted > 0) peering.keep(peer);
    }
    this.walks.start();
    this.exchanges.start();
  }

  /**
   * The table in random order, but one from each bucket before a second from any, since most entries lie near this node
   * and links among those alone would make cliques. Seeds come last: everyone knows them.
   */
  private candidates(): NodeRecord[] {
    const { kademlia, random } = this.services;
    if (!this.waits.isJoined) return [];
    const taken = new Map<number, number>();
    const ranked = random.sample(kademlia.table.entries()).map((record) => {
      const height = kademlia.table.heightOf(record.id);
      const rank = taken.get(height) ?? 0;
      taken.set(height, rank + 1);
      return { record, rank: this.bootstrap.isSeed(record.id) ? Number.MAX_SAFE_INTEGER : rank };
    });
    return ranked.sort((a, b) => a.rank - b.rank).map(({ record }) => record);
  }

  private async walk(): Promise<boolean> {
    const { kademlia, random } = this.services;
    await kademlia.closest(bytesToHex(random.bytes(ID_SIZE)));
    return true;
  }

  private async exchange(): Promise<boolean> {
    const { node, kademlia, random } = this.services;
    if (kademlia.table.size >= SMALL_NETWORK) return true;
    const partners = [...node.peers.values()].filter((peer) => peer.supports(NAME));
    for (const peer of random.sample(partners, 1)) await exchangeWith(this.services, peer);
    return true;
  }
}
