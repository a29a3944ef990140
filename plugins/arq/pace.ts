import type { CongestionWindow } from './congestion-window.js';

/** A burst is what the rate allows in this many milliseconds, since timers are coarse; but within these bounds. */
const BURST_TIME = 2;
const MIN_BURST = 10;
const MAX_BURST = 64;

/** Spreads a window of segments over its round trip, so that they do not reach the narrowest queue all at once. */
export class Pace {
  private credit = MIN_BURST;
  private updated = Number.NEGATIVE_INFINITY;

  constructor(private readonly window: CongestionWindow) {}

  /** When the next segment may leave. */
  get readyAt(): number {
    return this.updated + (1 - this.credit) / this.rate;
  }

  /** Whether a segment may leave now. If so, it is counted. */
  spend(now: number): boolean {
    if (now > this.updated) {
      const { rate } = this;
      const burst = Math.min(MAX_BURST, Math.max(MIN_BURST, rate * BURST_TIME));
      this.credit = Math.min(burst, this.credit + (now - this.updated) * rate);
      this.updated = now;
    }
    if (this.credit < 1) return false;
    this.credit--;
    return true;
  }

  /** Segments a millisecond: ahead of the window, so that it can grow. */
  private get rate(): number {
    const { size, inSlowStart, roundTrip } = this.window;
    return ((inSlowStart ? 2 : 1.25) * size) / Math.max(roundTrip.smoothed, 0.01);
  }
}
