import { setTimeout as sleep } from 'node:timers/promises';

/** With nothing arriving for this long, the rest is taken for lost. */
const PATIENCE = 10_000;

/** Counts what reaches the application, so that a figure is never the rate at which a buffer fills. */
export class Tally {
  private total = 0;

  readonly add = (amount: number): void => {
    this.total += amount;
  };

  /** Resolves once exactly `expected` has arrived, and starts again from zero. */
  async reach(expected: number): Promise<void> {
    let seen = this.total;
    let deadline = performance.now() + PATIENCE;
    while (this.total < expected && performance.now() < deadline) {
      await sleep(1);
      if (this.total > seen) deadline = performance.now() + PATIENCE;
      seen = this.total;
    }
    if (this.total !== expected) throw new Error(`The receiver counted ${this.total}, but ${expected} were sent.`);
    this.total = 0;
  }
}
