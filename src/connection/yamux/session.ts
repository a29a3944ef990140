import { PeerbusError } from '../../node/errors.js';
import { concat, totalLength, view } from '../../platform/bytes.js';
import type { Clock } from '../../platform/clock.js';
import type { LinkBudget } from '../link.js';
import type { Pacer } from '../pacer.js';
import type { Pipe, PipeReader } from '../pipe.js';
import { protocolError } from '../protocol-error.js';
import { readUint32 } from '../uint32.js';
import {
  ACK,
  DATA,
  encodeHeader,
  FIN,
  GO_AWAY,
  GO_AWAY_NORMAL,
  HEADER_SIZE,
  MAX_WINDOW,
  PING,
  RST,
  SYN,
  WINDOW_UPDATE,
  YAMUX_VERSION,
} from './frame.js';
import type { PacedIntake } from './paced-intake.js';
import { SendQueue } from './send-queue.js';
import { type StreamContext, YamuxStream } from './stream.js';

const MAX_STREAM_ID = 2 ** 32 - 3;
/** Ping answers that may wait for a peer that does not read. Further pings go unanswered. */
const MAX_QUEUED_ANSWERS = 32;
/** Pings that may await an answer. Past it the oldest is forgotten. */
const MAX_OPEN_PINGS = 256;

/** Whoever uses a session. */
export interface SessionOwner {
  readonly clock: Clock;
  readonly host: { readonly budget: LinkBudget; sent(): void };
  /** The peer opened a stream. The owner must set `stream.owner`, reset it, or throw; it also bounds their number. */
  accept(stream: YamuxStream): void;
  /** The peer broke the protocol, or gave up. Nothing more is read, and the owner must call `goAway`. */
  failed(thrown: unknown): void;
  /** The peer takes no new streams. Open ones go on. */
  wentAway(): void;
  /** The pipe is gone. */
  closed(error: Error | undefined): void;
}

/** Many streams over one pipe, as yamux. All that a tick queues leaves in one write. */
export class YamuxSession implements PipeReader, StreamContext {
  readonly streams = new Map<number, YamuxStream>();
  /** As on the first pipe, since the streams' queues go by it for life. */
  readonly copiesWrites: boolean;
  bytesSent = 0;
  bytesReceived = 0;
  /** The bytes of data and credit in both directions. */
  progress = 0;
  /** Set while downloads are paced. */
  intake: PacedIntake | undefined;
  /** Set while uploads are. */
  pacer: Pacer | undefined;
  /** Whether data that could leave waits for the pacer. */
  throttled = false;
  /** Set whenever bytes may have entered a stream, either way. Whoever finds them all empty may clear it. */
  mayHoldBytes = false;

  private readonly queue = new SendQueue();
  private sessionFrames: Uint8Array[] | undefined;
  private nextId: number;
  private state: 'open' | 'failed' | 'closed' = 'open';
  private remoteWentAway = false;
  private flushDue = false;
  private countDue = false;
  private blocked = false;

  private pings: Map<number, { sentAt: number; answered: (() => void) | undefined }> | undefined;
  private nextPing = 0;
  private shortestRoundTrip: number | undefined;

  /** The start of a header that a chunk cut short. */
  private partialHeader: Uint8Array | undefined;
  /** The Data frame being read. With no stream, its body is skipped. */
  private bodyStream: YamuxStream | undefined;
  private bodyLeft = 0;
  private bodyFlags = 0;
  /** Whether a stream may refer to the chunk being read. */
  private chunkKept = false;
  /** The pipe being read. During a takeover it is not the one being written. */
  private source: Pipe | undefined;

  /** @param preface Bytes that precede the first frame. They leave in this tick, in one write with its frames. */
  constructor(
    private pipe: Pipe,
    role: 'client' | 'server',
    private readonly owner: SessionOwner,
    private preface?: Uint8Array,
  ) {
    this.copiesWrites = pipe.copiesWrites;
    this.nextId = role === 'client' ? 1 : 2;
    if (preface) this.flushSoon();
  }

  /** Begins to read. It may have written already, and missed the pipe's `drain`. */
  start(): void {
    if (this.blocked) this.drain();
    this.source = this.pipe;
    this.pipe.attach(this);
  }

  /** Writes to `pipe` from now on. It is read from the next `start`. */
  redirect(pipe: Pipe): void {
    this.pipe = pipe;
    this.drain();
  }

  /** False once the session has closed, the peer has sent a GoAway, or the ids have run out. */
  get mayOpen(): boolean {
    return this.state !== 'closed' && !this.remoteWentAway && this.nextId <= MAX_STREAM_ID;
  }

  /** Opens a stream. Needs `mayOpen`. */
  open(preface?: Uint8Array): YamuxStream {
    if (!this.mayOpen) throw new PeerbusError('PEER_CLOSED', 'The link can open no more streams.');
    const stream = this.add(new YamuxStream(this, this.nextId, SYN, preface));
    this.nextId += 2;
    return stream;
  }

  /** Calls `answered` when the peer has echoed a ping. */
  ping(answered?: () => void): void {
    const value = this.nextPing++ >>> 0;
    this.pings ??= new Map();
    this.pings.set(value, { sentAt: this.owner.clock.now(), answered });
    this.pings.delete((value - MAX_OPEN_PINGS) >>> 0);
    this.sendSessionFrame(encodeHeader(PING, SYN, 0, value));
  }

  /** Sends what `last` has queued and a GoAway, and ends the pipe. Other streams' queues are dropped. */
  goAway(code: number = GO_AWAY_NORMAL, last?: YamuxStream): void {
    if (this.state === 'closed') return;
    const frames: Uint8Array[] = [];
    last?.takeSignals(frames);
    while (last?.sendable) last.takeData(frames);
    frames.push(encodeHeader(GO_AWAY, 0, 0, code));
    this.release();
    this.write(frames);
    this.pipe.end();
  }

  /** Closes the pipe without another frame, for a peer that reads no more. */
  hangUp(): void {
    this.release();
    this.pipe.destroy();
  }

  data(chunk: Uint8Array): void {
    this.bytesReceived += chunk.length;
    this.chunkKept = false;
    try {
      for (let offset = 0; offset < chunk.length && this.state === 'open'; ) {
        offset = this.bodyLeft > 0 ? this.readBody(chunk, offset) : this.readHeader(chunk, offset);
      }
      if (!this.chunkKept) this.source?.dispose(chunk);
    } catch (thrown) {
      this.fail(thrown);
    }
    this.owner.host.budget.update();
  }

  drain(): void {
    this.blocked = false;
    this.flushSoon();
  }

  close(error?: Error): void {
    this.release();
    this.owner.closed(error);
  }

  schedule(stream: YamuxStream): void {
    this.mayHoldBytes = true;
    this.queue.add(stream);
    this.flushSoon();
  }

  countSoon(): void {
    this.mayHoldBytes = true;
    if (this.flushDue || this.countDue) return;
    this.countDue = true;
    this.owner.clock.defer(() => {
      this.countDue = false;
      this.owner.host.budget.update();
    });
  }

  mayGrant(): boolean {
    return this.owner.host.budget.open;
  }

  forget(stream: YamuxStream): void {
    if (this.streams.get(stream.id) !== stream) return;
    this.streams.delete(stream.id);
    this.queue.remove(stream);
    this.narrow(stream.growth);
  }

  fail(thrown: unknown): void {
    if (this.state !== 'open') return;
    this.state = 'failed';
    this.owner.failed(thrown);
  }

  now(): number {
    return this.owner.clock.now();
  }

  roundTrip(): number | undefined {
    if (this.shortestRoundTrip === undefined && !this.pings) this.ping();
    return this.shortestRoundTrip;
  }

  widen(size: number, extra: number): boolean {
    return this.owner.host.budget.widen(size, extra);
  }

  narrow(extra: number): void {
    this.owner.host.budget.narrow(extra);
  }

  private add(stream: YamuxStream): YamuxStream {
    this.streams.set(stream.id, stream);
    this.schedule(stream);
    return stream;
  }

  private release(): void {
    this.state = 'closed';
    this.intake?.stop();
    this.intake = undefined;
    for (const stream of this.streams.values()) stream.outgoing.clear();
  }

  private sendSessionFrame(frame: Uint8Array): void {
    if (this.sessionFrames) this.sessionFrames.push(frame);
    else this.sessionFrames = [frame];
    this.flushSoon();
  }

  private flushSoon(): void {
    if (this.flushDue) return;
    this.flushDue = true;
    this.owner.clock.defer(() => this.flush());
  }

  private flush(): void {
    this.flushDue = false;
    let wrote = false;
    while (!this.blocked && this.state === 'open' && (this.sessionFrames || this.preface || !this.queue.isEmpty)) {
      const frames = this.sessionFrames ?? [];
      this.sessionFrames = undefined;
      const pingBytes = frames.length * HEADER_SIZE;
      const served = this.queue.takeBatch(frames, this.pacer);
      if (frames.length === 0 && !this.preface) break;
      this.progress += this.write(frames) - pingBytes;
      wrote = true;
      for (const stream of served) {
        stream.outgoing.recycle();
        stream.owner?.sent();
      }
    }
    if (this.pacer) this.awaitPacer(this.pacer);
    this.owner.host.budget.update();
    if (wrote && this.state === 'open') this.owner.host.sent();
  }

  private awaitPacer(pacer: Pacer): void {
    if (this.throttled || this.blocked || this.state !== 'open' || this.queue.isEmpty) return;
    this.throttled = true;
    pacer.wait(() => {
      this.throttled = false;
      this.flush();
    });
  }

  private write(frames: Uint8Array[]): number {
    const length = totalLength(frames);
    this.bytesSent += length;
    if (this.preface) frames.unshift(this.preface);
    this.preface = undefined;
    const mustCopy = this.copiesWrites && !this.pipe.copiesWrites;
    this.blocked = !this.pipe.write(mustCopy ? [concat(frames)] : frames);
    return length;
  }

  private readHeader(chunk: Uint8Array, offset: number): number {
    const partial = this.partialHeader;
    const end = Math.min(chunk.length, offset + HEADER_SIZE - (partial?.length ?? 0));
    if (end - offset === HEADER_SIZE) {
      this.onHeader(chunk, offset);
      return end;
    }
    const header = concat(partial ? [partial, view(chunk, offset, end)] : [view(chunk, offset, end)]);
    this.partialHeader = header.length < HEADER_SIZE ? header : undefined;
    if (!this.partialHeader) this.onHeader(header, 0);
    return end;
  }

  private onHeader(bytes: Uint8Array, at: number): void {
    if (bytes[at] !== YAMUX_VERSION) throw protocolError(`a frame has the yamux version ${bytes[at]}`);
    const type = bytes[at + 1];
    const flags = bytes[at + 3] as number;
    const length = readUint32(bytes, at + 8);
    if (type === DATA || type === WINDOW_UPDATE) this.onStreamFrame(type, flags, readUint32(bytes, at + 4), length);
    else if (type === PING) this.onPing(flags, length);
    else if (type !== GO_AWAY) throw protocolError(`a frame has the unknown yamux type ${type}`);
    else if (length !== GO_AWAY_NORMAL) throw protocolError(`the peer went away with the yamux error ${length}`);
    else this.onGoAway();
  }

  private onGoAway(): void {
    this.remoteWentAway = true;
    this.owner.wentAway();
  }

  private onStreamFrame(type: number, flags: number, id: number, length: number): void {
    // A frame for an unknown stream is normal after a reset.
    const stream = flags & SYN ? this.onSyn(id) : this.streams.get(id);
    this.progress += HEADER_SIZE;
    if (type === WINDOW_UPDATE) {
      stream?.addCredit(length);
    } else if (length > 0) {
      if (length > MAX_WINDOW) throw protocolError(`a frame announces ${length} B`);
      stream?.expect(length);
      this.bodyStream = stream;
      this.bodyLeft = length;
      this.bodyFlags = flags;
      return;
    }
    this.onFrameEnd(stream, flags);
  }

  private onSyn(id: number): YamuxStream {
    if (id === 0 || id % 2 === this.nextId % 2) throw protocolError(`the peer may not open the stream id ${id}`);
    if (this.streams.has(id)) throw protocolError(`the stream id ${id} is in use`);
    const stream = this.add(new YamuxStream(this, id, ACK));
    this.owner.accept(stream);
    return stream;
  }

  private readBody(chunk: Uint8Array, offset: number): number {
    const stream = this.bodyStream;
    const end = Math.min(chunk.length, offset + this.bodyLeft);
    this.bodyLeft -= end - offset;
    this.progress += end - offset;
    if (stream?.receive(view(chunk, offset, end))) this.chunkKept = true;
    this.mayHoldBytes = true;
    if (this.bodyLeft === 0) {
      this.bodyStream = undefined;
      this.onFrameEnd(stream, this.bodyFlags);
    }
    return end;
  }

  private onFrameEnd(stream: YamuxStream | undefined, flags: number): void {
    if (flags & RST) stream?.receiveReset();
    else if (flags & FIN) stream?.receiveEnd();
  }

  private onPing(flags: number, value: number): void {
    if (flags & SYN) {
      const room = (this.sessionFrames?.length ?? 0) < MAX_QUEUED_ANSWERS || !this.blocked;
      if (room) this.sendSessionFrame(encodeHeader(PING, ACK, 0, value));
      return;
    }
    const ping = this.pings?.get(value);
    if (!ping) return;
    this.pings?.delete(value);
    if (this.pings?.size === 0) this.pings = undefined;
    const roundTrip = this.owner.clock.now() - ping.sentAt;
    this.shortestRoundTrip = Math.min(this.shortestRoundTrip ?? roundTrip, roundTrip);
    ping.answered?.();
  }
}
