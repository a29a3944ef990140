/** The most milliseconds' worth that may leave at once. */
const BURST_TIME = 8;
/** However low the rate, this many bytes may leave at once. */
const MIN_BURST = 16_384;

/** Paces bytes. A packet may overdraw it, so that its size need not be known before. */
export class Bucket {
  private tokens = 0;
  private filledAt = Number.NEGATIVE_INFINITY;

  /** @param rate Bytes a second. */
  constructor(public rate: number) {}

  allows(now: number): boolean {
    const burst = Math.max(MIN_BURST, (this.rate * BURST_TIME) / 1000);
    this.tokens = Math.min(burst, this.tokens + (this.rate * (now - this.filledAt)) / 1000);
    this.filledAt = now;
    return this.tokens > 0;
  }

  spend(bytes: number): void {
    this.tokens -= bytes;
  }
}
