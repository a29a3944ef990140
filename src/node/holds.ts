import type { Clock, Timer } from '../platform/clock.js';

/** How long a link that nobody holds may have nothing in flight. */
const IDLE_TIMEOUT = 10_000;

/** The link whose holds are counted. */
export interface Held {
  /** Whether anything is in flight. */
  readonly busy: boolean;
  /** This end has begun or ceased to hold it. */
  announceHold(held: boolean): void;
  /** Either end has begun to hold it, or both have ceased. */
  holdChanged(): void;
  /** Nobody holds it, and it has been idle for long enough. */
  expire(): void;
}

/** Who wants a link kept open, and the timer that closes one that nobody wants. */
export class Holds {
  private local = 0;
  private pinned = false;
  private watching = false;
  private timer: Timer | undefined;
  private activeAt = 0;

  constructor(
    private readonly link: Held,
    private readonly clock: Clock,
    private remote: boolean,
  ) {}

  get held(): boolean {
    return this.remote || this.local > 0;
  }

  /** Takes a hold, and returns its release. */
  take(): () => void {
    let released = false;
    this.change(1, this.remote);
    return () => {
      if (!released) this.change(-1, this.remote);
      released = true;
    };
  }

  /** The hold of `connect`, which lasts as long as the link. */
  pin(): void {
    if (!this.pinned) this.take();
    this.pinned = true;
  }

  setRemote(held: boolean): void {
    this.change(0, held);
  }

  /** Idle time counts only between admission and closing. */
  watch(watching: boolean): void {
    this.watching = watching;
    this.rearm();
  }

  /** Something has moved on the link. */
  touch(): void {
    if (this.timer) this.activeAt = this.clock.now();
  }

  private change(local: number, remote: boolean): void {
    const wasHeld = this.held;
    const wasHeldHere = this.local > 0;
    this.local += local;
    this.remote = remote;
    if (wasHeldHere !== this.local > 0) this.link.announceHold(!wasHeldHere);
    if (wasHeld === this.held) return;
    this.rearm();
    if (this.watching) this.link.holdChanged();
  }

  private rearm(): void {
    this.timer?.cancel();
    this.timer = undefined;
    if (!this.watching || this.held) return;
    this.activeAt = this.clock.now();
    this.wait();
  }

  private wait(): void {
    const { activeAt } = this;
    this.timer = this.clock.after(activeAt + IDLE_TIMEOUT - this.clock.now(), () => {
      if (this.activeAt !== activeAt) this.wait();
      else if (this.link.busy) this.rearm();
      else this.link.expire();
    });
  }
}
