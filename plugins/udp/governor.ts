import { type Clock, TokenBucket } from '../../src/core.js';
import { rateOf } from './rate.js';

/** Bytes a second: 10 Mbit/s to begin with. */
const FIRST_RATE = 1_250_000;
const LEAST_RATE = 65_536;
/** Less than this may be a poor radio link, which slowing down does not help. */
const TOLERATED_LOSS = 0.25;
/** Milliseconds that packets may wait in a queue on the path. */
const TOLERATED_DELAY = 200;
/** Fewer packets or milliseconds than these say little about loss. */
const MIN_PACKETS = 64;
const MIN_SPAN = 200;
/** By how much the least round trip rises with each verdict, so that a longer route is not taken for a queue. */
const RTT_CREEP = 5;

/** What an answered ping has shown. */
export interface Sample {
  /** When the ping left, and how many packets had by then. */
  readonly at: number;
  readonly sent: number;
  /** How many had arrived when it did. */
  readonly received: number;
  readonly rtt: number;
}

/** Finds the rate that the path to one peer bears. */
export class Governor {
  readonly bucket: TokenBucket;
  /** Set by the sender when the rate has held it back. Only then is there reason to raise it. */
  isLimiting = false;

  private base: Sample | undefined;
  private leastRtt = Number.POSITIVE_INFINITY;
  private cutAt: number | undefined;

  constructor(
    clock: Clock,
    private readonly maxRate: number,
  ) {
    this.bucket = new TokenBucket(clock, rateOf(Math.min(FIRST_RATE, maxRate)));
  }

  observe(sample: Sample): void {
    this.leastRtt = Math.min(this.leastRtt, sample.rtt);
    if (this.predatesCut(sample.at)) return;
    this.base ??= sample;
    const sent = sample.sent - this.base.sent;
    if (sent < MIN_PACKETS || sample.at - this.base.at < MIN_SPAN) return;
    const loss = 1 - (sample.received - this.base.received) / sent;
    const isCongested = loss > TOLERATED_LOSS || sample.rtt > this.leastRtt + TOLERATED_DELAY;
    this.base = sample;
    this.leastRtt += RTT_CREEP;
    if (isCongested) this.cut(sample.at, sample.at + sample.rtt);
    else if (this.isLimiting) this.scale(this.cutAt === undefined ? 2 : 1.15);
    this.isLimiting = false;
  }

  /** What left at `sentAt` has met congestion. The rate falls, unless it has since. */
  cut(sentAt: number, now: number): void {
    if (this.predatesCut(sentAt)) return;
    this.cutAt = now;
    this.base = undefined;
    this.scale(0.5);
  }

  private predatesCut(time: number): boolean {
    return this.cutAt !== undefined && time < this.cutAt;
  }

  private scale(factor: number): void {
    this.bucket.rate = rateOf(Math.min(this.maxRate, Math.max(LEAST_RATE, this.bucket.rate.perSecond * factor)));
  }
}
