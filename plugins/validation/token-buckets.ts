import { type Clock, type Rate, TokenBucket } from '../../src/core.js';

/** A token bucket for each id. They outlive links, so that reconnecting earns no new burst. */
export class TokenBuckets {
  /** Two generations: when the young one fills, the ids that have been silent since it began are forgotten. */
  private young = new Map<string, TokenBucket>();
  private old: Map<string, TokenBucket> | undefined;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly rate: Rate,
    private readonly capacity: number,
  ) {}

  /** Takes a token, if the id has one. */
  take(id: string): boolean {
    return (this.young.get(id) ?? this.promote(id)).tryTake();
  }

  private promote(id: string): TokenBucket {
    const bucket = this.old?.get(id) ?? new TokenBucket(this.clock, this.rate);
    if (this.young.size >= this.capacity / 2) {
      this.old = this.young;
      this.young = new Map();
    }
    this.young.set(id, bucket);
    return bucket;
  }
}
