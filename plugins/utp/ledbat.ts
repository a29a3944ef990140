import { CongestionWindow, RecentMinimum } from '../arq/index.js';

/** The milliseconds of queue that it aims to add to the path, at most. */
const TARGET = 100;
/** The segments by which the window grows in a round with no queue. libutp's grows by 3,000 bytes. */
const GAIN = 2;
const BASE_SPAN = 60_000;

/** LEDBAT (RFC 6817): it slows as the one-way delay grows, and so yields to other traffic before any is lost. */
export class Ledbat extends CongestionWindow {
  private readonly base = new RecentMinimum();
  private origin: number | undefined;
  private oneWayQueueing = Number.POSITIVE_INFINITY;

  /** @param delay What the far end measured, in microseconds. Only its changes mean anything, and it wraps. */
  onDelay(delay: number, now: number): void {
    this.origin ??= delay;
    const relative = ((delay - this.origin) | 0) / 1000;
    this.base.add(relative, now, BASE_SPAN);
    this.oneWayQueueing = relative - this.base.value;
  }

  onArrival(count: number, full: boolean): void {
    // Clocks that drift apart look like a growing queue, but not in the round trip.
    const queueing = Math.min(this.oneWayQueueing, this.roundTrip.queueing);
    const slack = 1 - queueing / TARGET;
    // In proportion to the window, since it would take minutes to shrink a large one by `GAIN` a round.
    if (slack < 0) this.cutTo(this.size + Math.max(slack, -0.5) * count);
    else if (this.inSlowStart && slack < 0.5) this.cutTo(this.size);
    else if (full) this.grow(this.inSlowStart ? count : (GAIN * slack * count) / this.size);
  }

  onLoss(fresh: boolean): void {
    if (fresh) this.cutTo(this.size / 2);
  }
}
