import { RecentMinimum } from './recent-minimum.js';

/** Assumed until there is a sample. */
const INITIAL = 100;
/** How long the least round trip is remembered. A route can change to a longer one. */
const FLOOR_SPAN = 60_000;
/** Timers are no finer than this. */
const GRANULARITY = 1;

/** What is known of a path's round-trip time, in milliseconds. It smooths as RFC 6298 does. */
export class RoundTrip {
  smoothed = INITIAL;
  variation = INITIAL / 2;
  latest = 0;
  measured = false;

  private readonly floor = new RecentMinimum();
  private readonly lastRound = new RecentMinimum();

  /** That of the path with its queues empty. */
  get least(): number {
    return this.measured ? this.floor.value : 0;
  }

  /** How long even the luckiest packet of the last round waited in queues. Jitter does not count. */
  get queueing(): number {
    return this.measured ? Math.max(0, this.lastRound.value - this.floor.value) : 0;
  }

  /** After this long, an acknowledgement is overdue. */
  get timeout(): number {
    return this.smoothed + Math.max(4 * this.variation, this.smoothed / 4, GRANULARITY);
  }

  sample(time: number, now: number): void {
    this.variation = this.measured ? (3 * this.variation + Math.abs(this.smoothed - time)) / 4 : time / 2;
    this.smoothed = this.measured ? (7 * this.smoothed + time) / 8 : time;
    this.latest = time;
    this.measured = true;
    this.floor.add(time, now, FLOOR_SPAN);
    this.lastRound.add(time, now, this.smoothed / 2);
  }
}
