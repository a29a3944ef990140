import type { Random } from '../../src/core.js';

/** Delays that double up to a cap. Each is cut by up to half at random, so that nodes do not retry in step. */
export class Backoff {
  private ceiling: number;

  constructor(
    private readonly random: Random,
    private readonly first: number,
    private readonly cap: number,
  ) {
    this.ceiling = first;
  }

  /** The milliseconds to wait this time. */
  next(): number {
    const ceiling = Math.min(this.ceiling, this.cap);
    this.ceiling = ceiling * 2;
    return ceiling * (1 - this.random.float() / 2);
  }

  /** Starts again from the first delay. */
  reset(): void {
    this.ceiling = this.first;
  }
}
