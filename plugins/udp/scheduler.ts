import { type Clock, TokenBucket } from '../../src/core.js';
import { rateOf } from './rate.js';

/** Milliseconds between rounds while something waits for its rate. */
const TICK = 4;

/** One peer's packets. */
export interface Source {
  readonly queued: number;
  /** Sends a packet if its own rate allows, and returns the size; or else 0. */
  sendOne(now: number): number;
}

/** Shares the node's rate among peers, a packet each in turn, on one timer. */
export class Scheduler {
  private readonly sources = new Set<Source>();
  private readonly bucket: TokenBucket;
  private isDeferred = false;
  private isTimed = false;

  constructor(
    private readonly clock: Clock,
    rate: number,
  ) {
    this.bucket = new TokenBucket(clock, rateOf(rate));
  }

  /** It has something to send. What else this tick brings can share its packet. */
  wake(source: Source): void {
    this.sources.add(source);
    if (this.isDeferred) return;
    this.isDeferred = true;
    this.clock.defer(() => {
      this.isDeferred = false;
      this.run();
    });
  }

  private run(): void {
    const now = this.clock.now();
    const held: Source[] = [];
    // A source that is added again goes to the back, where this loop meets it once more.
    for (const source of this.sources) {
      if (this.bucket.level <= 0) break;
      this.sources.delete(source);
      const size = source.sendOne(now);
      this.bucket.take(size);
      if (source.queued === 0) continue;
      if (size > 0) this.sources.add(source);
      else held.push(source);
    }
    for (const source of held) this.sources.add(source);
    if (this.sources.size === 0 || this.isTimed) return;
    this.isTimed = true;
    this.clock.after(TICK, () => {
      this.isTimed = false;
      this.run();
    });
  }
}
