import { INITIAL_WINDOW, MAX_WINDOW } from './frame.js';

/**
 * A window is the bottleneck if it is used up within `roundTrips`. A round trip counts as `shortest` milliseconds at
 * least, since below that scheduling and not distance sets the delay.
 */
interface Appetite {
  readonly roundTrips: number;
  readonly shortest: number;
}

const EAGER: Appetite = { roundTrips: 3, shortest: 3 };
/** What a window allows beyond the path's need queues in the kernel, ahead of every urgent message. */
const SPARING: Appetite = { roundTrips: 2, shortest: 0.25 };

/** A sparing window is halved when it lasts this many times as long as is enough. */
const EXCESS = 2.5;
/** A slow consumer returns what credit it has this often, so that its sender does not take it for stalled. */
const SLOW_GRANT_INTERVAL = 250;

/** What a window needs of its connection. */
export interface WindowContext {
  now(): number;
  /** The shortest round trip seen, if there is one yet. */
  roundTrip(): number | undefined;
  /** Measures one more. */
  ping(): void;
  widen(size: number, extra: number): boolean;
  narrow(extra: number): void;
}

/** How much credit one stream gives its sender, and when. It grows to fit the path's bandwidth and delay. */
export class ReceiveWindow {
  size = INITIAL_WINDOW;
  /** What the sender may still send. */
  credit = INITIAL_WINDOW;
  /** Set for a stream that is to delay the others as little as it can. */
  sparing = false;

  private grantedAt = Number.NEGATIVE_INFINITY;
  private epochStart = Number.NEGATIVE_INFINITY;
  private epochBytes = 0;

  /** Whether a grant is worth a frame. Credit returns on consumption, so a slow reader slows its sender. */
  isDue(unread: number, context: WindowContext): boolean {
    const owed = this.size - this.credit - unread;
    if (owed >= this.size / 4) return true;
    return owed > 0 && unread > 0 && context.now() - this.grantedAt >= SLOW_GRANT_INTERVAL;
  }

  /** Returns the credit to send now. */
  grant(unread: number, context: WindowContext): number {
    this.grantedAt = context.now();
    this.epochBytes += this.size - this.credit - unread;
    if (this.epochBytes >= this.size) this.endEpoch(unread, context);
    const granted = Math.max(0, this.size - this.credit - unread);
    this.credit += granted;
    return granted;
  }

  /** One window's worth has been consumed. Double the window if neither the reader nor the path was the limit. */
  private endEpoch(unread: number, context: WindowContext): void {
    const roundTrip = context.roundTrip();
    const elapsed = this.grantedAt - this.epochStart;
    const { roundTrips, shortest } = this.sparing ? SPARING : EAGER;
    const enough = roundTrip === undefined ? 0 : roundTrips * Math.max(roundTrip, shortest);
    const quick = elapsed < enough;
    const grows = quick && unread === 0 && this.size < MAX_WINDOW && context.widen(this.size, this.size);
    if (grows) this.size *= 2;
    else if (this.sparing && this.size > INITIAL_WINDOW) this.trim(elapsed > EXCESS * enough, context);
    this.epochStart = this.grantedAt;
    this.epochBytes = 0;
  }

  /** A link's first round trips include its set-up, and make a near peer look distant, so it goes on measuring. */
  private trim(isTooLarge: boolean, context: WindowContext): void {
    context.ping();
    if (!isTooLarge) return;
    this.size /= 2;
    context.narrow(this.size);
  }
}
