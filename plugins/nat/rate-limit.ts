import { type Clock, TokenBucket } from '../../src/core.js';

/** With this many keys that have not yet recovered, a new one is refused. */
const MAX_KEYS = 1024;

/** Lets each key act `burst` times at once, and then once for each `gap` milliseconds. */
export class RateLimit {
  private readonly buckets = new Map<string, TokenBucket>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly burst: number,
    private readonly gap: number,
  ) {}

  take(key: string): boolean {
    const { buckets, clock, burst, gap } = this;
    if (!buckets.has(key) && this.makeRoom())
      buckets.set(key, new TokenBucket(clock, { burst, perSecond: 1000 / gap }));
    return buckets.get(key)?.tryTake() ?? false;
  }

  private makeRoom(): boolean {
    if (this.buckets.size < MAX_KEYS) return true;
    for (const [key, { isFull }] of this.buckets) if (isFull) this.buckets.delete(key);
    return this.buckets.size < MAX_KEYS;
  }
}
