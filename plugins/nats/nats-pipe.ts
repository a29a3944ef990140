import { ByteQueue, type Clock, PeerbusError, Pipe, type Timer } from '../../src/core.js';
import { DATA, END, type Frame, PROBE, RESET } from './frame.js';

/** What no frame has carried by the next tick is acknowledged then. */
const TICK = 100;
/** With no progress for this many ticks, and again after as many, the far end is asked what it has. */
const PROBE_TICKS = 4;
/** This much is acknowledged at once. */
const ACK_EVERY = 128 * 1024;
/** So that a sender never waits for a tick. */
export const MIN_WINDOW = 2 * ACK_EVERY;
/** A peer that grants a byte at a time could else have a window held, and sent again, as a million frames. */
const MAX_UNACKNOWLEDGED = 8192;

/** How a pipe reaches its far end. */
export interface Carrier {
  /** The frame may be lost. */
  send(frame: Partial<Frame>): void;
  /** The most data for one frame. */
  maxData(): number;
  /** The pipe has ended, and wants no more frames. */
  release(): void;
}

export interface PipeSettings {
  readonly clock: Clock;
  /** The bytes that may be on their way, in each direction. */
  readonly window: number;
  /** The milliseconds for which the far end may leave probes unanswered. */
  readonly patience: number;
}

interface Segment {
  readonly kind: number;
  readonly offset: number;
  readonly data?: Uint8Array;
}

/**
 * An ordered stream with flow control, over messages that are delivered at most once. NATS loses them seldom and in
 * runs, when a connection or a route breaks. So a receiver keeps nothing that follows a gap, and a sender goes back
 * only when told of one: a slow peer is never sent the same bytes twice.
 */
export class NatsPipe extends Pipe {
  private readonly unsent = new ByteQueue();
  private readonly unacknowledged: Segment[] = [];
  private sent = 0;
  private acknowledged = 0;
  private round = 1;
  private wentBackThisTick = false;
  private writerWaits = false;

  private taken = 0;
  /** How much of that the far end has been told of. */
  private confirmed = 0;
  private granted: number;
  private reportedRound = 0;
  private readerPaused = false;

  private state: 'open' | 'ending' | 'end sent' | 'over' = 'open';
  private timer: Timer | undefined;
  private stalledTicks = 0;
  private silentTicks = 0;

  /** @param limit The far end's first grant. This end's is its window. */
  constructor(
    readonly remote: string,
    private readonly carrier: Carrier,
    private readonly settings: PipeSettings,
    private limit: number,
  ) {
    super();
    this.granted = settings.window;
  }

  write(chunks: readonly Uint8Array[]): boolean {
    if (this.state !== 'open') return true;
    for (const chunk of chunks) this.unsent.push(chunk);
    this.flush();
    this.writerWaits ||= this.unsent.length > 0;
    return this.unsent.length === 0;
  }

  end(): void {
    if (this.state !== 'open') return;
    this.state = 'ending';
    // What comes is dropped from now on, so that the far end can reach its own end.
    this.throttle(false);
    this.flush();
  }

  destroy(error?: Error): void {
    if (this.state !== 'over') this.carrier.send({ kind: RESET });
    this.finish(error);
  }

  /** Takes a frame from the far end. */
  take(frame: Frame): void {
    if (this.state === 'over') return;
    this.silentTicks = 0;
    if (frame.kind === RESET) {
      // The far end forgets a pipe once it has the end, and its last acknowledgement may have been lost.
      this.finish(this.state === 'end sent' ? undefined : new PeerbusError('PEER_CLOSED', 'The peer reset the pipe.'));
    } else if (
      frame.received > this.sent ||
      (frame.data.length > 0 && frame.offset + frame.data.length > this.granted)
    ) {
      this.destroy(
        new PeerbusError('PROTOCOL_ERROR', 'The peer sent past its window, or acknowledged what was not sent.'),
      );
    } else if (frame.kind === DATA || frame.kind === PROBE || frame.kind === END) {
      this.takeAcknowledgement(frame);
      this.takeData(frame);
      this.carryOn();
    }
  }

  protected throttle(paused: boolean): void {
    this.readerPaused = paused && this.state === 'open';
    if (!this.readerPaused && this.taken + this.settings.window - this.granted >= ACK_EVERY) this.send();
  }

  private takeAcknowledgement({ received, limit, gap }: Frame): void {
    this.limit = Math.max(this.limit, limit);
    if (received > this.acknowledged) {
      this.acknowledged = received;
      this.stalledTicks = 0;
      const kept = this.unacknowledged.findIndex(({ offset }) => offset >= received);
      this.unacknowledged.splice(0, kept < 0 ? this.unacknowledged.length : kept);
    }
    // A report costs the peer a few bytes, and this end a window. One that is passed over comes again after a probe.
    if (gap !== this.round || this.wentBackThisTick) return;
    this.wentBackThisTick = true;
    this.round++;
    for (const segment of this.unacknowledged) this.send(segment);
  }

  private takeData({ kind, offset, data, round }: Frame): void {
    if (offset > this.taken) {
      // Every frame behind a gap shows it, and one report will do. If that is lost, a probe follows.
      if (kind === PROBE || round > this.reportedRound) this.send(undefined, round);
      this.reportedRound = Math.max(this.reportedRound, round);
    } else if (kind === PROBE) {
      this.send();
    } else if (offset === this.taken && kind === END) {
      this.taken++;
      this.send();
      this.finish();
    } else if (offset === this.taken && data.length > 0) {
      this.taken += data.length;
      if (this.state === 'open') this.received(data);
      if (this.taken - this.confirmed >= ACK_EVERY) this.send();
    }
  }

  private carryOn(): void {
    if (this.state === 'end sent' && this.acknowledged === this.sent) this.finish();
    if (this.state === 'over') return;
    this.flush();
    if (!this.writerWaits || this.unsent.length > 0) return;
    this.writerWaits = false;
    this.drained();
  }

  private flush(): void {
    const limit = Math.min(this.limit, this.acknowledged + this.settings.window);
    while (this.unsent.length > 0 && this.sent < limit && this.unacknowledged.length < MAX_UNACKNOWLEDGED) {
      const data = this.unsent.take(Math.min(this.unsent.length, limit - this.sent, this.carrier.maxData()));
      this.sendNew({ kind: DATA, offset: this.sent, data }, data.length);
    }
    if (this.state === 'ending' && this.unsent.length === 0) {
      this.state = 'end sent';
      this.sendNew({ kind: END, offset: this.sent }, 1);
    }
    if (this.waits || this.taken > this.confirmed) this.timer ??= this.settings.clock.after(TICK, () => this.tick());
  }

  private sendNew(segment: Segment, length: number): void {
    this.sent += length;
    this.unacknowledged.push(segment);
    this.send(segment);
  }

  /** Every frame acknowledges, and grants. Credit stops while the reader does, which slows the sender. */
  private send({ kind, offset, data }: Segment = { kind: DATA, offset: this.sent }, gap = 0): void {
    if (this.state === 'over') return;
    if (!this.readerPaused) this.granted = this.taken + this.settings.window;
    this.confirmed = this.taken;
    this.carrier.send({ kind, offset, data, gap, round: this.round, received: this.taken, limit: this.granted });
  }

  /** Whether it needs to hear from the far end, for an acknowledgement or for credit. */
  private get waits(): boolean {
    return this.acknowledged < this.sent || this.unsent.length > 0;
  }

  /** Time is counted in ticks, so that a stall of this process is not blamed on the peer. */
  private tick(): void {
    this.timer = undefined;
    this.wentBackThisTick = false;
    const { patience } = this.settings;
    if (this.waits && ++this.silentTicks > PROBE_TICKS + patience / TICK) {
      this.destroy(new PeerbusError('TIMEOUT', `Nothing came through NATS for ${patience} ms (limits.stallTimeout).`));
      return;
    }
    if (this.waits && ++this.stalledTicks % PROBE_TICKS === 0) this.send({ kind: PROBE, offset: this.sent });
    if (this.taken > this.confirmed) this.send();
    this.flush();
  }

  private finish(error?: Error): void {
    if (this.state !== 'over') this.carrier.release();
    this.state = 'over';
    this.timer?.cancel();
    this.unsent.clear();
    this.unacknowledged.length = 0;
    // The reader may be the caller, and expects no call back before that has returned.
    queueMicrotask(() => this.closed(error));
  }
}
