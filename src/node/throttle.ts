import type { Clock } from '../platform/clock.js';

const PERIOD = 1000;

/** Lets a thing happen a few times a second, so that no peer can flood the log or the wire through it. */
export class Throttle {
  private periodStart = Number.NEGATIVE_INFINITY;
  private count = 0;

  constructor(
    private readonly clock: Clock,
    private readonly perSecond: number,
  ) {}

  /** Whether it may happen now. */
  allows(): boolean {
    const now = this.clock.now();
    if (now - this.periodStart >= PERIOD) {
      this.periodStart = now;
      this.count = 0;
    }
    return ++this.count <= this.perSecond;
  }
}
