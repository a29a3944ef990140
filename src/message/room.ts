import type { Lane } from '../connection/link.js';
import { PeerbusError } from '../node/errors.js';
import { type Deferred, deferred } from '../node/promises.js';
import { formatBytes, shortId } from '../node/wording.js';
import type { Timer } from '../platform/clock.js';
import type { Exchange } from './exchange.js';

/** A lane has room while it holds less than this. */
const HIGH_WATER = 256 * 1024;
/** What a message counts for beyond its bytes, towards a turn of the event loop. */
const MESSAGE_WEIGHT = 16;

/** Back-pressure on one lane to one peer: who may queue, who must wait, and for how long. */
export class Room {
  /** Set by a broadcast that gave up waiting. It lasts until the lane has room again. */
  lagging = false;

  private readonly highWater: number;
  /** Bytes queued since a sender last waited. */
  private burst = 0;
  private waiting: Deferred<void> | undefined;
  private checkDue = false;
  private timer: Timer | undefined;
  private stalled: PeerbusError | undefined;
  /** What the lane held when last seen. Less than that is progress. */
  private seen = 0;
  private progressAt = 0;

  constructor(
    private readonly exchange: Exchange,
    private readonly lane: Lane,
  ) {
    this.highWater = Math.min(HIGH_WATER, exchange.services.limits.sendBuffer);
  }

  /**
   * Why the lane cannot take `size` more bytes, if it cannot. A sender that awaits each send always finds that it can.
   */
  refusal(size: number): PeerbusError | undefined {
    const queued = this.exchange.link.queued(this.lane);
    if (queued < this.highWater) return undefined;
    if (this.stalled) return this.stalled;
    const { sendBuffer } = this.exchange.services.limits;
    if (queued + size <= sendBuffer) return undefined;
    const { id } = this.exchange.peer;
    const problem = `The ${this.lane} lane to ${shortId(id)} is full at ${formatBytes(sendBuffer)}, so a message was not sent`;
    return new PeerbusError('SEND_BUFFER_FULL', `${problem}. Await each send, or raise limits.sendBuffer.`, {
      peer: id,
    });
  }

  /** `size` bytes were queued. Returns what the sender must wait for, if anything. */
  queued(size: number): Promise<void> | undefined {
    this.seen = this.exchange.link.queued(this.lane);
    this.burst += size + MESSAGE_WEIGHT;
    if (this.seen < this.highWater && this.burst < HIGH_WATER) return undefined;
    if (!this.waiting) {
      this.waiting = deferred();
      this.checkSoon();
    }
    return this.waiting.promise;
  }

  /** The link has sent something, on this lane or another. */
  sent(): void {
    if (!this.waiting && !this.stalled) return;
    const queued = this.exchange.link.queued(this.lane);
    if (queued >= this.seen) return;
    this.seen = queued;
    this.stalled = undefined;
    if (this.timer) this.progressAt = this.exchange.services.clock.now();
    if (queued < this.highWater) this.checkSoon();
    else if (!this.waiting) this.queued(0);
  }

  /** Ends the wait: with `error`, or else as a success. */
  settle(error?: PeerbusError): void {
    if (error) this.waiting?.reject(error);
    else this.waiting?.resolve();
    this.waiting = undefined;
    this.burst = 0;
    this.timer?.cancel();
    this.timer = undefined;
  }

  /** Waiters go on only in a later turn, so that a loop of awaited sends cannot starve the event loop. */
  private checkSoon(): void {
    if (this.checkDue) return;
    this.checkDue = true;
    const { clock, limits } = this.exchange.services;
    clock.nextTurn(() => {
      this.checkDue = false;
      if (this.exchange.link.queued(this.lane) < this.highWater) {
        this.lagging = false;
        this.settle();
      } else if (this.waiting && !this.timer) {
        this.progressAt = clock.now();
        this.watch(limits.stallTimeout);
      }
    });
  }

  private watch(delay: number): void {
    const { clock, limits, reporter } = this.exchange.services;
    const progressAt = this.progressAt;
    this.timer = clock.after(delay, () => {
      if (this.progressAt !== progressAt) return this.watch(this.progressAt + limits.stallTimeout - clock.now());
      if (this.exchange.link.isThrottled?.(this.lane)) return this.watch(limits.stallTimeout);
      const { id } = this.exchange.peer;
      const problem = `${shortId(id)} has taken nothing from the ${this.lane} lane for ${limits.stallTimeout} ms`;
      const advice = 'Its handlers may be stuck: disconnect it, or raise limits.stallTimeout';
      this.stalled = new PeerbusError('PEER_STALLED', `${problem}. ${advice}.`, { peer: id });
      reporter.warnUnsent(this.stalled);
      this.settle(this.stalled);
    });
  }
}
