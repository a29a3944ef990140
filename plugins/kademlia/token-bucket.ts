/** How often something may happen. */
export interface Rate {
  /** How many at once, after a rest. */
  readonly burst: number;
  readonly perSecond: number;
}

/** Counts events against a rate. It starts full. */
export class TokenBucket {
  private tokens: number;
  private filledAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly rate: Rate) {
    this.tokens = rate.burst;
  }

  /** Takes a token if there is one. */
  take(now: number): boolean {
    if (this.isEmpty(now)) return false;
    this.tokens--;
    return true;
  }

  /** Takes a token even on credit, and returns the milliseconds until it is due. */
  reserve(now: number): number {
    this.fill(now);
    return Math.max(0, (-1000 * --this.tokens) / this.rate.perSecond);
  }

  giveBack(): void {
    this.tokens++;
  }

  isEmpty(now: number): boolean {
    this.fill(now);
    return this.tokens < 1;
  }

  isFull(now: number): boolean {
    this.fill(now);
    return this.tokens === this.rate.burst;
  }

  private fill(now: number): void {
    const { burst, perSecond } = this.rate;
    this.tokens = Math.min(burst, this.tokens + ((now - this.filledAt) * perSecond) / 1000);
    this.filledAt = now;
  }
}
