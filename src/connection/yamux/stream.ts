import { view } from '../../platform/bytes.js';
import { ByteQueue } from '../byte-queue.js';
import { protocolError } from '../protocol-error.js';
import { ACK, DATA, encodeHeader, FIN, INITIAL_WINDOW, RST, WINDOW_UPDATE } from './frame.js';
import type { PacedIntake } from './paced-intake.js';
import { ReceiveWindow, type WindowContext } from './receive-window.js';

/** The most that one stream sends before another gets a turn. With its header, it fills one Noise record. */
const MAX_FRAME = 65_507;

/** Whoever reads and writes a stream. */
export interface StreamOwner {
  /** Takes what it can of `chunk`, which is its to keep, and returns how much. The rest waits for `resume`. */
  consume(chunk: Uint8Array): number;
  /** Whether the latest `consume` kept no part of its chunk after all. */
  readonly copied?: boolean;
  /** The peer will write no more, though some of what it wrote may be left to consume. */
  ending?(): void;
  /** The peer will write no more, and all that it wrote has been consumed. */
  ended(): void;
  /** The peer reset the stream. What it had ended with a FIN before that is still there to consume. */
  wasReset(): void;
  /** Queued bytes have left. */
  sent(): void;
}

/** What a stream needs of its session. */
export interface StreamContext extends WindowContext {
  /** As on the pipe. */
  readonly copiesWrites: boolean;
  /** Set while downloads are paced. */
  readonly intake: PacedIntake | undefined;
  /** The stream has a frame to send. */
  schedule(stream: YamuxStream): void;
  /** What is queued counts against the node's memory, also while none of it can be sent. */
  countSoon(): void;
  /** Whether streams may give credit. */
  mayGrant(): boolean;
  /** The stream has ended in both directions, and holds nothing. */
  forget(stream: YamuxStream): void;
  /** An owner threw. */
  fail(thrown: unknown): void;
}

/** One yamux stream. Every frame that it owes follows from its state, so a peer that never reads queues nothing. */
export class YamuxStream {
  /** Append to it, and then call `flush`. */
  readonly outgoing: ByteQueue;
  readonly window = new ReceiveWindow();
  owner: StreamOwner | undefined;
  /** Lower goes first. */
  priority = 0;
  /** Gives credit even when the node is short of memory. */
  essential = false;
  /** Whether its session's pacers apply to it. */
  paced = false;
  /** How many bytes have left `outgoing`. */
  sentBytes = 0;
  /** Whether the session has it in line to send. */
  scheduled = false;

  private incoming: ByteQueue | undefined;
  private sendCredit = INITIAL_WINDOW;
  private grantDue = false;
  private writing: 'open' | 'ending' | 'ended' = 'open';
  private reading: 'open' | 'ending' | 'ended' = 'open';
  private delivering = false;

  /**
   * @param flags SYN or ACK, for the first frame.
   * @param preface A few bytes that go with that frame, ahead of every stream's data.
   */
  constructor(
    private readonly context: StreamContext,
    readonly id: number,
    private flags: number,
    private preface?: Uint8Array,
  ) {
    this.outgoing = new ByteQueue(context.copiesWrites);
  }

  /** The bytes received and not yet consumed. */
  get unread(): number {
    return this.incoming?.length ?? 0;
  }

  /** How far its window has grown. */
  get growth(): number {
    return this.window.size - INITIAL_WINDOW;
  }

  /** Whether all that was written has left, and the FIN if one was asked for. */
  get flushed(): boolean {
    return this.outgoing.length === 0 && this.writing !== 'ending' && (this.flags & ~ACK) === 0;
  }

  /** Whether it could send a Data frame now. */
  get sendable(): boolean {
    return this.outgoing.length > 0 ? this.sendCredit > 0 : this.writing === 'ending';
  }

  /** Sends `outgoing` at the end of the tick. */
  flush(): void {
    if (!this.scheduled && this.sendable) this.context.schedule(this);
    else this.context.countSoon();
  }

  /** Half-closes: a FIN follows what is queued. */
  end(): void {
    if (this.writing !== 'open') return;
    this.writing = 'ending';
    this.flush();
  }

  /** Kills both directions, and drops what either holds. */
  reset(): void {
    if (this.writing === 'ended' && this.reading === 'ended') return;
    this.discard();
    this.flags |= RST;
    this.context.schedule(this);
  }

  /** Offers the owner what it left, and gives any credit that was withheld. */
  resume(): void {
    if (this.delivering) return;
    while (this.incoming) {
      const chunk = this.incoming.peek();
      const taken = this.offer(chunk);
      if (taken > 0) this.incoming?.shift(taken);
      if (this.incoming?.length === 0) this.incoming = undefined;
      if (taken < chunk.length) break;
    }
    this.consumed();
  }

  /** For the session: a Data frame of this length begins. */
  expect(length: number): void {
    if (length > 0 && this.reading !== 'open' && !(this.flags & RST)) throw protocolError('data followed a FIN');
    if (length > this.window.credit) throw protocolError(`a frame of ${length} B overran its stream's window`);
  }

  /** For the session: part of a Data frame's body. Returns whether any of it may have been kept. */
  receive(chunk: Uint8Array): boolean {
    this.window.credit -= chunk.length;
    const taken = this.incoming ? 0 : this.offer(chunk);
    const kept = taken < chunk.length || !this.owner?.copied;
    if (taken < chunk.length && this.reading === 'open') {
      this.incoming ??= new ByteQueue();
      this.incoming.keep(view(chunk, taken));
    }
    this.consumed();
    return kept;
  }

  /** For the session: a WindowUpdate. */
  addCredit(credit: number): void {
    this.sendCredit += credit;
    this.flush();
  }

  /** For the session: a FIN. */
  receiveEnd(): void {
    if (this.reading !== 'open') return;
    this.reading = 'ending';
    this.owner?.ending?.();
    this.consumed();
  }

  /** For the session: an RST. */
  receiveReset(): void {
    const complete = this.reading === 'ending' ? this.incoming : undefined;
    this.discard();
    this.flags = 0;
    this.incoming = complete;
    if (complete) this.reading = 'ending';
    else this.context.forget(this);
    this.owner?.wasReset();
  }

  /** For the session: appends the frames that spend no credit, and so wait for nothing. */
  takeSignals(frames: Uint8Array[]): void {
    let flags = this.flags;
    this.flags = 0;
    // It goes even before a reset, so that the peer knows which stream was reset.
    if (this.preface) {
      frames.push(encodeHeader(DATA, flags & ~RST, this.id, this.preface.length), this.preface);
      this.sendCredit -= this.preface.length;
      this.preface = undefined;
      flags &= RST;
    }
    const credit = this.grantDue && this.reading === 'open' ? this.window.grant(this.unread, this.context) : 0;
    this.grantDue = false;
    if (flags !== 0 || credit > 0) frames.push(encodeHeader(WINDOW_UPDATE, flags, this.id, credit));
    if (flags & RST) this.context.forget(this);
  }

  /** For the session: appends one frame of a `sendable` stream, and returns the length of its body. */
  takeData(frames: Uint8Array[], most: number = MAX_FRAME): number {
    const length = Math.min(this.outgoing.length, this.sendCredit, MAX_FRAME, most);
    if (length > 0) {
      frames.push(encodeHeader(DATA, 0, this.id, length));
      this.outgoing.shiftInto(frames, length);
      this.sendCredit -= length;
      this.sentBytes += length;
    }
    if (this.outgoing.length === 0 && this.writing === 'ending') {
      frames.push(encodeHeader(WINDOW_UPDATE, FIN, this.id, 0));
      this.writing = 'ended';
      if (this.reading === 'ended') this.context.forget(this);
    }
    return length;
  }

  private offer(chunk: Uint8Array): number {
    if (!this.owner || this.reading === 'ended') return 0;
    this.delivering = true;
    try {
      const intake = this.paced ? this.context.intake : undefined;
      return intake ? this.offerPaced(chunk, this.owner, intake) : this.owner.consume(chunk);
    } catch (thrown) {
      this.discard();
      this.context.fail(thrown);
      return 0;
    } finally {
      this.delivering = false;
    }
  }

  private offerPaced(chunk: Uint8Array, owner: StreamOwner, intake: PacedIntake): number {
    const allowed = Math.min(chunk.length, intake.pacer.allowance());
    const taken = allowed > 0 ? owner.consume(view(chunk, 0, allowed)) : 0;
    intake.pacer.spend(taken);
    if (taken === allowed && allowed < chunk.length) intake.wait(this);
    return taken;
  }

  private consumed(): void {
    if (this.reading === 'open') {
      if (this.grantDue || !this.window.isDue(this.unread, this.context)) return;
      this.grantDue = this.essential || this.context.mayGrant();
      if (this.grantDue) this.context.schedule(this);
    } else if (this.reading === 'ending' && !this.incoming) {
      this.reading = 'ended';
      if (this.writing === 'ended') this.context.forget(this);
      this.owner?.ended();
    }
  }

  private discard(): void {
    this.writing = this.reading = 'ended';
    this.outgoing.clear();
    this.incoming = undefined;
  }
}
