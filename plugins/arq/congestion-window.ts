import { WINDOW } from './limits.js';
import { RoundTrip } from './round-trip.js';

const INITIAL = 10;
/** With fewer segments under way, no later one would reveal a loss, and each would cost a timeout. */
const MINIMUM = 4;

/** How many segments may be in flight. It doubles each round until first cut; a subclass decides the rest. */
export abstract class CongestionWindow {
  readonly roundTrip = new RoundTrip();
  size = INITIAL;
  private threshold = WINDOW;

  get inSlowStart(): boolean {
    return this.size < this.threshold;
  }

  /**
   * `count` segments have arrived.
   * @param full Whether the window was what held the sender back. One that is not in use must not grow.
   */
  abstract onArrival(count: number, full: boolean): void;

  /**
   * @param fresh Whether the segment left after the last fresh loss was noticed, which happens once a round at most.
   */
  abstract onLoss(fresh: boolean): void;

  /** Nothing gets through, so it starts over. */
  collapse(): void {
    this.threshold = Math.max(this.size / 2, INITIAL);
    this.size = MINIMUM;
  }

  protected grow(segments: number): void {
    this.size = Math.min(WINDOW, this.size + segments);
  }

  /** It also ends slow start. */
  protected cutTo(size: number): void {
    this.size = Math.max(MINIMUM, size);
    this.threshold = this.size;
  }
}
