import type { RoundTrip } from './round-trip.js';

/** On a path that keeps order, a segment is lost once one sent this many after it has arrived. */
const OVERTAKES = 3;
/** For this long after packets were seen out of order, only time tells of a loss. */
const DISORDER_MEMORY = 10_000;

/** The latest time that a segment was sent. */
export interface Transmission {
  sentAt: number;
  /** Counts up with every segment sent, new or not. */
  order: number;
  /** If so, an acknowledgement may be for an earlier copy. */
  resent: boolean;
}

/** The segments that are on the path, oldest first. It finds the lost by what overtook them, as RACK (RFC 8985) does. */
export class Flight<T extends Transmission> {
  /** The order of the last segment sent. */
  order = 0;
  /** When `takeLost` could next find something, with no further acknowledgement. */
  lossAt = Number.POSITIVE_INFINITY;

  private readonly segments = new Set<T>();
  private arrivedOrder = 0;
  private disorderUntil = Number.NEGATIVE_INFINITY;

  constructor(private readonly roundTrip: RoundTrip) {}

  get size(): number {
    return this.segments.size;
  }

  get newest(): T | undefined {
    return [...this.segments].at(-1);
  }

  launch(segment: T, now: number): void {
    segment.resent = segment.order > 0;
    segment.order = ++this.order;
    segment.sentAt = now;
    this.segments.delete(segment);
    this.segments.add(segment);
  }

  /** Removes a segment that has arrived. Returns `false` if that was surely an earlier copy. */
  land(segment: T, now: number): boolean {
    this.segments.delete(segment);
    const tooSoon = segment.resent && now - segment.sentAt < this.roundTrip.least * 0.9;
    const overtaken = !segment.resent && segment.order < this.arrivedOrder;
    if (tooSoon || overtaken) this.disorderUntil = now + DISORDER_MEMORY;
    return !tooSoon;
  }

  /** Whatever left before `segment` has been overtaken. */
  overtakeWith(segment: T): void {
    this.arrivedOrder = Math.max(this.arrivedOrder, segment.order);
  }

  takeLost(now: number): T[] {
    const { smoothed, latest, variation } = this.roundTrip;
    const keepsOrder = now >= this.disorderUntil;
    const patience = Math.max(smoothed, latest) * 1.125 + (keepsOrder ? 0 : Math.max(smoothed / 8, 4 * variation));
    const lost: T[] = [];
    this.lossAt = Number.POSITIVE_INFINITY;
    for (const segment of this.segments) {
      const overtakes = this.arrivedOrder - segment.order;
      if (overtakes <= 0) break;
      if (!(keepsOrder && overtakes >= OVERTAKES) && now < segment.sentAt + patience) {
        this.lossAt = segment.sentAt + patience;
        break;
      }
      this.segments.delete(segment);
      lost.push(segment);
    }
    return lost;
  }

  takeAll(): T[] {
    const all = [...this.segments];
    this.segments.clear();
    this.lossAt = Number.POSITIVE_INFINITY;
    return all;
  }
}
