import type { Clock } from '../platform/clock.js';

/** Absorbs rounding, so that whoever keeps exactly to the rate is never refused. */
const SLACK = 1e-6;

/** How much may be taken from a `TokenBucket`. Either may be `Infinity`. */
export interface Rate {
  /** At once, after a rest. */
  readonly burst: number;
  readonly perSecond: number;
}

/** A level that rises at a steady rate, up to the burst. It sets no timer. */
export class TokenBucket {
  readonly #clock: Pick<Clock, 'now'>;
  #level: number;
  #at: number;

  /**
   * @param rate May be replaced. The new one counts from when the bucket was last used.
   * @param level Default: full.
   */
  constructor(
    clock: Pick<Clock, 'now'>,
    public rate: Rate,
    level: number = rate.burst,
  ) {
    this.#clock = clock;
    this.#level = level;
    this.#at = clock.now();
  }

  /** What it holds now. Below zero, it is in debt. */
  get level(): number {
    const now = this.#clock.now();
    const earned = now > this.#at ? ((now - this.#at) * this.rate.perSecond) / 1000 : 0;
    this.#at = now;
    this.#level = Math.min(this.rate.burst, this.#level + earned);
    return this.#level;
  }

  get isFull(): boolean {
    return this.level >= this.rate.burst;
  }

  /** Takes `amount` if it holds that much, and says whether it did. */
  tryTake(amount = 1): boolean {
    if (this.level < amount - SLACK) return false;
    this.#level -= amount;
    return true;
  }

  /** Takes `amount`, on credit if need be. */
  take(amount = 1): void {
    this.#level = this.level - amount;
  }

  /** Gives `amount` back. What would pass the burst is lost. */
  give(amount = 1): void {
    this.#level = this.level + amount;
  }
}
