import type { Signal } from '../connection/link.js';
import type { Exchange } from '../message/exchange.js';
import type { Inbox } from '../message/inbox.js';
import type { Timer } from '../platform/clock.js';
import { type Cause, type DisconnectReason, disconnectReason } from './disconnect-reason.js';
import { RESOLVED } from './promises.js';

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
 *
 * An idle end does not wait for the other's count: it says at once that it is done with all that has come. If nothing
 * more was on its way, that stands, and the answer to its goodbye ends the link.
 */
export class Drain {
  private goodbye: Goodbye | undefined;
  private confirmed = false;
  /** How many messages had been started when this end last said that it was done. */
  private doneAt: number | undefined;
  private checkDue = true;
  private stopped = false;
  private readonly timer: Timer;
  private idle = 0;
  private elapsed = 0;
  private lastProgress = -1;
  private lastStarted = -1;

  /**
   * @param remote Whether the peer began it.
   * @param sent How many messages this end has sent.
   */
  constructor(
    private readonly exchange: Exchange,
    private readonly inbox: Inbox,
    private readonly cause: Cause,
    private readonly remote: boolean,
    private readonly sent: number,
    private readonly end: (reason: DisconnectReason) => void,
  ) {
    const { link, services } = exchange;
    link.signal?.({ kind: 'goodbye', cause, sent: sent >>> 0, answer: remote });
    link.finish?.(cause);
    // Counting ticks, not time, means that a stall of this process is not blamed on the peer.
    const tick = Math.min(TICK, services.limits.closeTimeout / 2);
    this.timer = services.clock.every(tick, () => this.tick(tick));
    // Sooner than the end of the tick, so that what it finds leaves in one write with the goodbye.
    RESOLVED.then(() => this.check());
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
    this.checkSoon();
  }

  /** The peer is done with this many messages. */
  onDone(started: number): void {
    this.confirmed ||= started === this.sent >>> 0;
    this.checkSoon();
  }

  /** Something has changed that may let it finish. */
  checkSoon(): void {
    if (this.checkDue) return;
    this.checkDue = true;
    this.exchange.services.clock.defer(() => this.check());
  }

  stop(): void {
    this.stopped = true;
    this.timer.cancel();
  }

  private get started(): number {
    return this.inbox.started >>> 0;
  }

  /** Whether this end has said that it is done with all that the peer sent. */
  private get isDone(): boolean {
    return this.goodbye !== undefined && this.doneAt === this.goodbye.sent;
  }

  private check(): void {
    this.checkDue = false;
    const { link } = this.exchange;
    if (this.stopped || !link.flushed) return;
    const owesReplies = this.inbox.dispatcher.unanswered > 0;
    if (!link.signal) {
      if (!owesReplies) this.end(this.reason);
      return;
    }
    const { started, goodbye } = this;
    const caughtUp = goodbye ? started === goodbye.sent : this.doneAt === undefined && !this.inbox.busy;
    if (caughtUp && !owesReplies && !this.isDone) {
      this.doneAt = started;
      link.signal({ kind: 'progress', started, done: true });
    }
    if (this.isDone && this.confirmed) this.end(this.reason);
  }

  private tick(tick: number): void {
    const { link, services } = this.exchange;
    const { started } = this;
    if (started !== this.lastStarted && this.goodbye && !this.isDone) {
      link.signal?.({ kind: 'progress', started, done: false });
      this.lastStarted = started;
    }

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
