import { CongestionWindow } from '../arq/index.js';

/**
 * The share of segments lost is judged over this many. Above `HEAVY_LOSS`, the path is full whatever its delay says.
 */
const SAMPLE = 128;
const HEAVY_LOSS = 0.2;
/**
 * A queue is this share of the empty path's round trip, and at least this many milliseconds. Less is noise, as is
 * jitter.
 */
const QUEUE_SHARE = 1 / 8;
const MIN_QUEUE = 2;
/** With this many milliseconds of queue it shrinks by a quarter a round, even if nothing is lost. */
const MAX_QUEUE = 100;
/** The share by which the window grows in a round with no queue. */
const GROWTH = 1 / 16;

/**
 * Congestion control for paths that lose packets while they are not full, which is where KCP is chosen. Like TCP Veno,
 * it takes a loss for congestion only if a queue has formed; and then it gives up what that queue holds.
 */
export class TolerantWindow extends CongestionWindow {
  private arrived = 0;
  private lost = 0;

  onArrival(count: number, full: boolean): void {
    this.arrived += count;
    this.judgeSample();
    if (this.roundTrip.queueing > MAX_QUEUE) this.cutTo(this.size - count / 4);
    else if (!full) return;
    else if (this.inSlowStart) this.grow(count);
    else this.grow(count * Math.max(1 / this.size, this.hasQueue ? 0 : GROWTH));
  }

  onLoss(fresh: boolean): void {
    this.lost++;
    if (!fresh || !this.hasQueue) return;
    const { least, queueing } = this.roundTrip;
    this.cutTo(this.size * Math.max(0.5, least / (least + queueing)));
  }

  private get hasQueue(): boolean {
    const { least, queueing, variation } = this.roundTrip;
    return queueing > Math.max(least * QUEUE_SHARE, MIN_QUEUE, variation);
  }

  /** A shallow buffer, or a policer, drops packets without ever delaying them. */
  private judgeSample(): void {
    const total = this.arrived + this.lost;
    if (total < Math.max(SAMPLE, this.size)) return;
    if (this.lost > total * HEAVY_LOSS) this.cutTo(this.size / 2);
    this.arrived = 0;
    this.lost = 0;
  }
}
