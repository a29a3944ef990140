import { BITS, heightBetween, type Positioned, prefixOf } from './position.js';

/** How many newcomers wait for a place in one bucket. Past it, the one that came first is forgotten. */
const MAX_PENDING = 4;

/** What the buckets hold. */
export interface Entry extends Positioned {
  readonly id: string;
  /** Entries that share a subnet are limited in number. Those with none are not. */
  readonly subnet: string | undefined;
}

/** An entry, and what is known of its health. */
export interface Slot<T> {
  readonly entry: T;
  /** Of its position. */
  readonly prefix: number;
  /** When it last answered. */
  heardAt: number;
  /** When it last failed, if it has not answered since. Such an entry is a suspect: it stays until it is replaced. */
  failedAt: number | undefined;
}

/** How much the buckets take. */
export interface BucketLimits {
  readonly k: number;
  readonly subnetPerBucket: number;
  readonly subnetPerTable: number;
}

interface Bucket<T, Newcomer> {
  readonly slots: Slot<T>[];
  pending: Newcomer[];
}

/** A routing table: up to `k` entries for each height from `origin`. It keeps no time, and sends nothing. */
export class KBuckets<T extends Entry, Newcomer extends Positioned = T> {
  /** Farthest first, and only as many as have been needed. */
  private readonly buckets: Bucket<T, Newcomer>[] = [];
  private readonly byId = new Map<string, Slot<T>>();
  /** How many entries each subnet has, so that the first of one needs no search for the others. */
  private readonly subnets = new Map<string, number>();

  constructor(
    readonly origin: bigint,
    private readonly limits: BucketLimits,
  ) {}

  get size(): number {
    return this.byId.size;
  }

  get(id: string): Slot<T> | undefined {
    return this.byId.get(id);
  }

  all(): Slot<T>[] {
    return [...this.byId.values()];
  }

  heightOf(position: bigint): number {
    return heightBetween(this.origin, position);
  }

  at(height: number): readonly Slot<T>[] {
    return this.buckets[BITS - 1 - height]?.slots ?? [];
  }

  /** Whether a newcomer at this height would find a free place, or a suspect to replace. */
  hasRoom(height: number): boolean {
    const slots = this.at(height);
    return slots.length < this.limits.k || slots.some(isSuspect);
  }

  /**
   * Enters one that has just answered, in place of its earlier self. Where a limit is in the way, it replaces a suspect.
   * @returns The entries that made way, or `undefined` if it was left out and nothing has changed.
   */
  put(entry: T, now: number): T[] | undefined {
    const height = this.heightOf(entry.position);
    if (height < 0) return undefined;
    const { k, subnetPerBucket, subnetPerTable } = this.limits;
    const others = this.at(height).filter((slot) => slot.entry.id !== entry.id);
    const isKin = (slot: Slot<T>): boolean => slot.entry.subnet === entry.subnet && slot.entry.id !== entry.id;
    const crowds: [Slot<T>[], number][] = [[others, k]];
    if (entry.subnet !== undefined && this.subnets.has(entry.subnet)) {
      crowds.unshift([others.filter(isKin), subnetPerBucket], [this.all().filter(isKin), subnetPerTable]);
    }

    const leaving: Slot<T>[] = [];
    for (const [crowd, limit] of crowds) {
      const staying = crowd.filter((slot) => !leaving.includes(slot));
      if (staying.length < limit) continue;
      const suspect = longestSilent(staying.filter(isSuspect));
      if (!suspect) return undefined;
      leaving.push(suspect);
    }
    for (const slot of leaving) this.remove(slot.entry.id);
    this.remove(entry.id);
    const slot = { entry, prefix: prefixOf(entry.position), heardAt: now, failedAt: undefined };
    const bucket = this.bucket(height);
    bucket.slots.push(slot);
    bucket.pending = bucket.pending.filter(({ position }) => position !== entry.position);
    this.byId.set(entry.id, slot);
    this.count(entry, 1);
    return leaving.map((each) => each.entry);
  }

  remove(id: string): T | undefined {
    const slot = this.byId.get(id);
    if (!slot) return undefined;
    const { slots } = this.bucket(this.heightOf(slot.entry.position));
    slots.splice(slots.indexOf(slot), 1);
    this.byId.delete(id);
    this.count(slot.entry, -1);
    return slot.entry;
  }

  /** Keeps a newcomer until its bucket has room. */
  addPending(newcomer: Newcomer): void {
    const bucket = this.bucket(this.heightOf(newcomer.position));
    const others = bucket.pending.filter(({ position }) => position !== newcomer.position);
    bucket.pending = [...others, newcomer].slice(-MAX_PENDING);
  }

  /** The latest newcomer, who is the likeliest to be there still. */
  takePending(height: number): Newcomer | undefined {
    return this.buckets[BITS - 1 - height]?.pending.pop();
  }

  /** The `count` entries nearest to `target`, nearest first, of those that `include` passes. */
  closest(target: bigint, count: number, include: (slot: Slot<T>) => boolean = () => true): T[] {
    const prefix = prefixOf(target);
    const isFarther = (a: Slot<T>, b: Slot<T>): boolean =>
      a.prefix === b.prefix
        ? (a.entry.position ^ target) > (b.entry.position ^ target)
        : (a.prefix ^ prefix) > (b.prefix ^ prefix);
    const found: Slot<T>[] = [];
    for (const { slots } of this.bucketsNearest(target)) {
      const start = found.length;
      if (start >= count) break;
      // A bucket is short, and sorting it by insertion allocates nothing.
      for (const slot of slots) {
        if (!include(slot)) continue;
        let place = found.length;
        for (; place > start && isFarther(found[place - 1] as Slot<T>, slot); place--) {
          found[place] = found[place - 1] as Slot<T>;
        }
        found[place] = slot;
      }
    }
    return found.slice(0, count).map(({ entry }) => entry);
  }

  /** How many entries are nearer to `target` than `position` is, suspects aside. It stops counting at `limit`. */
  countNearer(target: bigint, position: bigint, limit: number): number {
    const distance = position ^ target;
    let count = 0;
    for (const slot of this.byId.values()) {
      if (!isSuspect(slot) && (slot.entry.position ^ target) < distance && ++count >= limit) break;
    }
    return count;
  }

  /** A bucket is nearer to the target than all lower ones if the target differs from the origin in its bit, else farther. */
  private bucketsNearest(target: bigint): Bucket<T, Newcomer>[] {
    const difference = this.origin ^ target;
    const nearer: Bucket<T, Newcomer>[] = [];
    const farther: Bucket<T, Newcomer>[] = [];
    for (const [depth, bucket] of this.buckets.entries()) {
      if ((difference >> BigInt(BITS - 1 - depth)) & 1n) nearer.push(bucket);
      else farther.push(bucket);
    }
    return nearer.concat(farther.reverse());
  }

  private count({ subnet }: T, change: number): void {
    if (subnet === undefined) return;
    const count = (this.subnets.get(subnet) ?? 0) + change;
    if (count > 0) this.subnets.set(subnet, count);
    else this.subnets.delete(subnet);
  }

  private bucket(height: number): Bucket<T, Newcomer> {
    for (;;) {
      const bucket = this.buckets[BITS - 1 - height];
      if (bucket) return bucket;
      this.buckets.push({ slots: [], pending: [] });
    }
  }
}

/** Whether the entry has failed since it last answered. */
export function isSuspect(slot: Slot<unknown>): boolean {
  return slot.failedAt !== undefined;
}

/** The one that answered longest ago. */
export function longestSilent<T>(slots: readonly Slot<T>[]): Slot<T> | undefined {
  let oldest: Slot<T> | undefined;
  for (const slot of slots) if (!oldest || slot.heardAt < oldest.heardAt) oldest = slot;
  return oldest;
}
