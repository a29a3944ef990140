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
  /** Whether it was resent out of turn, with no sign that it was lost. */
  guessed: boolean;
}

/**
 * The segments that are on the path, oldest first. It finds the lost by what overtook them, as RACK (RFC 8985) does.
 */
export class Flight<T extends Transmission> {
  /** The order of the last segment sent. */
  order = 0;
  /** When `takeLost` could next find something, with no further acknowledgement. */
  lossAt = Number.POSITIVE_INFINITY;

  private readonly segments = new Set<T>();
  private arrivedOrder = 0;
  /** A guess that has arrived, and when to believe it. */
  private guess: { readonly order: number; readonly at: number } | undefined;
  private disorderUntil = Number.NEGATIVE_INFINITY;

  constructor(private readonly roundTrip: RoundTrip) {}

  get size(): number {
    return this.segments.size;
  }

  get newest(): T | undefined {
    return [...this.segments].at(-1);
  }

  launch(segment: T, now: number, guessed: boolean): void {
    segment.guessed = guessed;
    segment.resent = segment.order > 0;
    segment.order = ++this.order;
    segment.sentAt = now;
    this.segments.delete(segment);
    this.segments.add(segment);
  }

  /** Removes a segment that has arrived. */
  land(segment: T, now: number): void {
    this.segments.delete(segment);
    const late = segment.resent ? this.isEarlierCopy(segment, now) : segment.order < this.arrivedOrder;
    if (late) this.disorderUntil = now + DISORDER_MEMORY;
  }

  /**
   * Whatever left before `segment`, which has just arrived, has been overtaken. Of a guess it may be the first copy
   * that came, with the rest close behind, so that counts only if no more follows, as in F-RTO (RFC 5682).
   */
  overtakeWith(segment: T, now: number): void {
    const { order, guessed } = segment;
    this.guess = guessed ? { order, at: now + this.roundTrip.timeout } : undefined;
    if (!guessed && !this.isEarlierCopy(segment, now)) this.arrivedOrder = Math.max(this.arrivedOrder, order);
  }

  takeLost(now: number): T[] {
    const { smoothed, latest, variation } = this.roundTrip;
    const keepsOrder = now >= this.disorderUntil;
    const patience = Math.max(smoothed, latest) * 1.125 + (keepsOrder ? 0 : Math.max(smoothed / 8, 4 * variation));
    if (this.guess && now >= this.guess.at) {
      this.arrivedOrder = Math.max(this.arrivedOrder, this.guess.order);
      this.guess = undefined;
    }
    const lost: T[] = [];
    this.lossAt = this.guess?.at ?? Number.POSITIVE_INFINITY;
    for (const segment of this.segments) {
      const overtakes = this.arrivedOrder - segment.order;
      if (overtakes <= 0) break;
      if (!(keepsOrder && overtakes >= OVERTAKES) && now < segment.sentAt + patience) {
        this.lossAt = Math.min(this.lossAt, segment.sentAt + patience);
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

  /** Whether an acknowledgement has come too soon to be for the latest copy. */
  private isEarlierCopy(segment: T, now: number): boolean {
    return segment.resent && now - segment.sentAt < this.roundTrip.least * 0.9;
  }
}
