/** Absorbs rounding, so that a sender at exactly the rate is never refused. */
const SLACK = 1e-6;

interface Bucket {
  tokens: number;
  at: number;
}

/** A token bucket for each id. They outlive links, so that reconnecting earns no new burst. */
export class TokenBuckets {
  /** Two generations: when the young one fills, the ids that have been silent since it began are forgotten. */
  private young = new Map<string, Bucket>();
  private old: Map<string, Bucket> | undefined;

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
    private readonly capacity: number,
  ) {}

  /** Takes a token, if the id has one. */
  take(id: string, now: number): boolean {
    const bucket = this.young.get(id) ?? this.promote(id, now);
    bucket.tokens = Math.min(this.burst, bucket.tokens + ((now - bucket.at) * this.perSecond) / 1000);
    bucket.at = now;
    if (bucket.tokens < 1 - SLACK) return false;
    bucket.tokens--;
    return true;
  }

  private promote(id: string, now: number): Bucket {
    const bucket = this.old?.get(id) ?? { tokens: this.burst, at: now };
    if (this.young.size >= this.capacity / 2) {
      this.old = this.young;
      this.young = new Map();
    }
    this.young.set(id, bucket);
    return bucket;
  }
}
