import type { Timer } from '../../src/core.js';
import { isSuspect } from './k-buckets.js';
import type { Membership } from './membership.js';
import { BITS, nearestTo, POSITION_SIZE, positionAt, toPosition } from './position.js';
import type { Sighting } from './records.js';
import type { Router } from './router.js';
import { jitter, type Services } from './services.js';

/** A bucket with fewer live entries is filled. Beyond that it grows by the nodes that call, at no cost in lookups. */
const ENOUGH_ENTRIES = 3;
/** A lookup that fills a bucket asks each node for this many: enough when half are dead. Each costs a hash to read. */
const FILLING_LEADS = 8;
/** No network needs more buckets filled. Only keys that were mined to lie close by could suggest otherwise. */
const MAX_DEPTH = 24;
/** Lookups that only keep the table in order take this many paths. */
const UPKEEP_PATHS = 2;
/** The wait before the first look for missed neighbours, and how much longer it gets each time that there are none. */
const FIRST_SETTLE = 3000;
const SETTLE_BACKOFF = 6;
/** So many new neighbours within this time suggest that two networks have merged, and that there are more to meet. */
const INFLUX = { count: 3, within: 60_000 };

/** Keeps the table full: as the node joins, while others join around it, and from then on at long intervals. */
export class Refresher {
  private periodic: Timer | undefined;
  private settling: Timer | undefined;
  private influx = { since: Number.NEGATIVE_INFINITY, count: 0 };

  constructor(
    private readonly services: Services,
    private readonly membership: Membership,
    private readonly router: Router,
  ) {
    // A node with an empty table sets no timer.
    membership.events.on('add', ({ id }) => {
      if (this.periodic) return this.noteNewcomer(id);
      this.schedule();
      this.settleSoon();
    });
    membership.health.on('recover', () => this.settleSoon());
  }

  /** Meets the nearest nodes, which also enters this one in their tables, and then fills the farther buckets. */
  async refresh(): Promise<void> {
    const { membership } = this;
    const nearest = await this.router.find(membership.buckets.origin);
    const confirmed = nearest.slice(0, this.services.settings.alpha).map((contact) => membership.visit(contact, true));
    await Promise.all([this.fill(), ...confirmed]);
    if (nearest.length > 0) this.settleSoon();
  }

  private schedule(): void {
    const { clock, settings } = this.services;
    this.periodic = clock.after(jitter(this.services.random, settings.refreshInterval), async () => {
      this.schedule();
      await this.router.find(this.membership.buckets.origin);
      for (const height of this.farHeights()) {
        const lookedUpAt = this.router.lookedUpAt.get(height) ?? Number.NEGATIVE_INFINITY;
        if (clock.now() - lookedUpAt >= settings.refreshInterval / 2) await this.explore(height);
      }
    });
  }

  /** A node that joined during a partition has no suspect whose return would tell it that the partition is over. */
  private noteNewcomer(id: string): void {
    const { clock, settings } = this.services;
    const { buckets } = this.membership;
    const position = buckets.get(id)?.entry.position;
    if (this.settling || position === undefined) return;
    if (buckets.countNearer(buckets.origin, position, settings.k) >= settings.k) return;
    if (clock.now() - this.influx.since > INFLUX.within) this.influx = { since: clock.now(), count: 0 };
    if (++this.influx.count === INFLUX.count) clock.after(INFLUX.within / 2, () => this.meetNeighbours());
  }

  private settleSoon(delay: number = FIRST_SETTLE): void {
    this.settling?.cancel();
    this.settling = undefined;
    if (delay >= this.services.settings.refreshInterval / 4) return;
    const timer = this.services.clock.after(jitter(this.services.random, delay), async () => {
      const changed = await this.meetNeighbours();
      await this.fill();
      if (this.settling === timer) this.settleSoon(changed ? FIRST_SETTLE : delay * SETTLE_BACKOFF);
    });
    this.settling = timer;
  }

  /**
   * Nodes that join at one moment, or on two sides of a partition, miss each other. This walks home from the nearest entry
   * and from one at random, and meets only the neighbours that are new: a fraction of the cost of a lookup.
   */
  private async meetNeighbours(): Promise<boolean> {
    const { random, settings } = this.services;
    const { buckets } = this.membership;
    const { origin } = buckets;
    const live = buckets.closest(origin, buckets.size, (slot) => !isSuspect(slot));
    const seen = new Map<bigint, Sighting>();
    const onReply = (_: unknown, sightings: readonly Sighting[]): void => {
      for (const sighting of sightings) seen.set(sighting.position, sighting);
    };
    const starts = [...live.slice(0, 1), ...random.sample(live.slice(1), UPKEEP_PATHS - 1)];
    await this.router.find(origin, { starts, paths: UPKEEP_PATHS, count: 1, onReply });

    for (const { position } of live) seen.delete(position);
    const nearest = [...live, ...seen.values()].sort(nearestTo(origin)).slice(0, settings.k);
    const strangers = nearest.flatMap((each) => ('informant' in each && this.router.contactOf(each)) || []);
    await Promise.all(strangers.map((contact) => this.membership.visit(contact)));
    return strangers.some(({ id }) => {
      const slot = buckets.get(id);
      return slot !== undefined && !isSuspect(slot);
    });
  }

  private async fill(): Promise<void> {
    const wanted = Math.min(ENOUGH_ENTRIES, this.services.settings.k);
    const isFilled = (height: number): boolean =>
      this.membership.buckets.at(height).filter((slot) => !isSuspect(slot)).length >= wanted;
    const lacking = this.farHeights().filter((height) => !isFilled(height));
    await Promise.all(lacking.map((height) => this.explore(height, () => isFilled(height))));
  }

  /** Looks up a random position in a bucket. The nodes that answer on the way enter the table. */
  private async explore(height: number, enough: () => boolean = () => false): Promise<void> {
    const noise = toPosition(this.services.random.bytes(POSITION_SIZE));
    const target = positionAt(this.membership.buckets.origin, height, noise);
    await this.router.find(target, { paths: UPKEEP_PATHS, count: ENOUGH_ENTRIES, leads: FILLING_LEADS, enough });
  }

  /** The heights that a lookup of this node's own position does not cover: from that of its k-th neighbour up. */
  private farHeights(): number[] {
    const { buckets } = this.membership;
    const { k } = this.services.settings;
    const kth = buckets.closest(buckets.origin, k, (slot) => !isSuspect(slot))[k - 1];
    const depth = kth ? Math.min(MAX_DEPTH, BITS - buckets.heightOf(kth.position)) : 0;
    return Array.from({ length: depth }, (_, index) => BITS - 1 - index);
  }
}
