import type { Signal } from '../connection/link.js';
import type { Exchange } from '../message/exchange.js';
import type { Inbox } from '../message/inbox.js';
import type { Timer } from '../platform/clock.js';
import { type Cause, type DisconnectReason, disconnectReason } from './disconnect-reason.js';

/** How often progress is checked, and told to the peer. */
const TICK = 100;
/** However it trickles on, a drain lasts at most this many times `closeTimeout`. */
const MAX_TIMEOUTS = 60;
/**
 * How long this end waits on its own hooks and handlers for messages that the peer is not waiting to have
 * confirmed. One of them may be awaiting this very close.
 */
const COURTESY = 500;

type Goodbye = Extract<Signal, { kind: 'goodbye' }>;

/**
 * Closes a link without losing what was sent. Each end says goodbye with the count of its messages. Each says that it
 * is done once it has started a handler for all of the other's, and sent its replies. Then the link may close.
 */
export class Drain {
  private goodbye: Goodbye | undefined;
  private confirmed = false;
  private doneSent = false;
  private checkDue = false;
  private stopped = false;
  private readonly timer: Timer;
  private idle = 0;
  private elapsed = 0;
  private lastProgress = -1;
  private lastRemaining = -1;

  /**
   * @param remote Whether the peer began it.
   * @param sent How many messages this end has sent.
   */
  constructor(
    private readonly exchange: Exchange,
    private readonly inbox: Inbox,
    private readonly cause: Cause,
    private readonly remote: boolean,
    sent: number,
    private readonly end: (reason: DisconnectReason) => void,
  ) {
    const { link, services } = exchange;
    link.signal?.({ kind: 'goodbye', cause, sent: sent >>> 0, answer: remote });
    link.finish?.(cause);
    // Counting ticks, not time, means that a stall of this process is not blamed on the peer.
    const tick = Math.min(TICK, services.limits.closeTimeout / 2);
    this.timer = services.clock.every(tick, () => this.tick(tick));
    this.checkSoon();
  }

  /** The reason to give if the link ends now. */
  get reason(): DisconnectReason {
    return disconnectReason(this.cause, this.remote, this.confirmed);
  }

  get isConfirmed(): boolean {
    return this.confirmed;
  }

  onGoodbye(goodbye: Goodbye): void {
    this.goodbye ??= goodbye;
    this.check();
  }

  onDone(): void {
    this.confirmed = true;
    this.check();
  }

  /** Something has changed that may let it finish. */
  checkSoon(): void {
    if (this.checkDue) return;
    this.checkDue = true;
    this.exchange.services.clock.defer(() => {
      this.checkDue = false;
      if (!this.stopped) this.check();
    });
  }

  stop(): void {
    this.stopped = true;
    this.timer.cancel();
  }

  private get remaining(): number {
    return this.goodbye ? (this.goodbye.sent - this.inbox.started) >>> 0 : -1;
  }

  private check(): void {
    const { link } = this.exchange;
    const owesReplies = this.inbox.dispatcher.unanswered > 0;
    if (!link.signal) {
      if (!owesReplies && link.flushed) this.end(this.reason);
      return;
    }
    if (!this.doneSent && this.remaining === 0 && !owesReplies && link.flushed) {
      this.doneSent = true;
      link.signal({ kind: 'progress', remaining: 0, done: true });
    }
    if (this.doneSent && this.confirmed && link.flushed) this.end(this.reason);
  }

  private tick(tick: number): void {
    const { link, services } = this.exchange;
    const { remaining } = this;
    if (remaining !== this.lastRemaining && !this.doneSent) link.signal?.({ kind: 'progress', remaining, done: false });
    this.lastRemaining = remaining;

    const progress = link.progress + this.inbox.started;
    this.idle = progress === this.lastProgress ? this.idle + tick : 0;
    this.elapsed += tick;
    this.lastProgress = progress;

    const { closeTimeout } = services.limits;
    const onlyCourtesy = this.confirmed && this.goodbye?.answer && this.inbox.dispatcher.unanswered === 0;
    const patience = onlyCourtesy && link.flushed ? Math.min(COURTESY, closeTimeout) : closeTimeout;
    if (this.idle < patience && this.elapsed < closeTimeout * MAX_TIMEOUTS) return;
    if (this.confirmed) {
      this.end(this.reason);
      return;
    }
    const problem = `The link was cut when closing made no progress for ${closeTimeout} ms (limits.closeTimeout)`;
    const message = `${problem}. It was closing for ${this.cause.code}: ${this.cause.message}`;
    this.end(disconnectReason({ code: 'CLOSE_TIMEOUT', message }, false, false));
  }
}
