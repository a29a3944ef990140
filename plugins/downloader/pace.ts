import { Meter } from './meter.js';

/** A request should keep its peer busy for a round trip, but within these milliseconds. */
const MIN_SPAN = 250;
const MAX_SPAN = 2000;
/** The least that is asked for, and all that a stranger is trusted with. */
const MIN_BYTES = 16 * 1024;
/** How long a stranger's first reply is expected to take. */
const FIRST_REPLY = 700;

/** One peer's measured throughput and round trip, and the requests that suit them. */
export class Pace {
  private readonly meter = new Meter();
  private roundTrip = Number.POSITIVE_INFINITY;
  private lastReplyAt = Number.NEGATIVE_INFINITY;

  /** Bytes a millisecond, or 0 for a stranger. */
  get rate(): number {
    return this.meter.rate;
  }

  /** The size of the next request. */
  get requestBytes(): number {
    return Math.max(MIN_BYTES, Math.round(this.rate * this.span));
  }

  /** Whether the peer would run out of work if no more than `owed` bytes were asked of it. */
  wantsMore(owed: number): boolean {
    return this.rate > 0 && owed / this.rate < this.roundTrip + 2 * this.span;
  }

  /** Milliseconds until `bytes` that are owed now will all have come. */
  timeFor(bytes: number): number {
    return this.rate > 0 ? this.roundTrip + bytes / this.rate : FIRST_REPLY;
  }

  record(bytes: number, items: number, sentAt: number, now: number): void {
    // Requests overlap, so a reply is charged only with the time since the one before it.
    const time = Math.max(0, now - Math.max(sentAt, this.lastReplyAt));
    this.lastReplyAt = Math.max(now, this.lastReplyAt);
    this.meter.record(bytes, time);
    // Our own queue lengthens every other sample, so only a request that could be no smaller may raise the estimate.
    this.roundTrip = Math.min(this.roundTrip, now - sentAt);
    if (items === 1 || bytes <= MIN_BYTES) this.roundTrip = Math.max(this.roundTrip, time);
  }

  private get span(): number {
    return Math.min(MAX_SPAN, Math.max(MIN_SPAN, this.roundTrip));
  }
}
