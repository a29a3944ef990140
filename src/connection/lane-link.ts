import { peerbus } from '#proto/link';
import type { Type } from '../message/types.js';
import { type Cause, peerClosed } from '../node/disconnect-reason.js';
import { messageOf, PeerbusError } from '../node/errors.js';
import type { Direction, LinkFeatures } from '../node/peer.js';
import type { Clock } from '../platform/clock.js';
import { type ControlFrame, decodeControl, encodeControl } from './control.js';
import type { SecureChannel } from './handshake.js';
import { FAILURE_TAG, LANE_CODES, type LaneName, STREAM_CODE } from './lane-format.js';
import { ControlReader, type LaneReader, MessageReader, ReplyReader } from './lane-reader.js';
import { LaneWriter } from './lane-writer.js';
import type { Failure, Greeting, Lane, Link, LinkHost, LinkStream, Payload, Signal } from './link.js';
import type { Pacing } from './pacer.js';
import { protocolError } from './protocol-error.js';
import { LabelReader, streamLabel } from './stream-label.js';
import { type Path, Takeover } from './takeover.js';
import { UserStream } from './user-stream.js';
import { GO_AWAY_NORMAL, GO_AWAY_PROTOCOL_ERROR } from './yamux/frame.js';
import { PacedIntake } from './yamux/paced-intake.js';
import { YamuxSession } from './yamux/session.js';
import type { YamuxStream } from './yamux/stream.js';

/** Streams that are neither a lane nor asked for: not yet labelled, or refused with the reset still unsent. */
const MAX_STRAY_STREAMS = 1024;
/** Of those, how many may be unlabelled. An honest peer labels a stream in the frame that opens it. */
const MAX_UNLABELLED_STREAMS = 8;

const LANE_NAMES = Object.keys(LANE_CODES) as LaneName[];
const LANES_BY_CODE = new Map<number, LaneName>(LANE_NAMES.map((name) => [LANE_CODES[name], name]));
const CODE_COUNT = Math.max(...LANES_BY_CODE.keys()) + 1;
const DIRECT: LinkFeatures = Object.freeze({ priorities: true, streams: true, datagrams: false, relayed: false });
const RELAYED: LinkFeatures = Object.freeze({ ...DIRECT, relayed: true });

/** Who is at each end of a link. */
export interface LinkEnds {
  readonly localId: string;
  readonly remote: Greeting;
  readonly direction: Direction;
}

/** What is left of the exchange of greetings when a link is made. */
export interface Opening {
  /** This end's `Hello`, which has yet to be sent. */
  readonly hello: Uint8Array;
  /** Reads the far end's `Hello`, if `remote` has only its id so far. */
  readonly readGreeting: (() => Promise<Greeting>) | undefined;
}

/** The core's own link: lanes and users' streams over yamux, over a secure channel. */
export class LaneLink implements Link {
  readonly localId: string;
  remote: Greeting;
  awaitsGreeting: boolean;
  readonly direction: Direction;
  features: LinkFeatures;
  hasMoved = false;
  isOpen = true;
  // Both are set by `start`, which comes before any other call.
  host!: LinkHost;
  private session!: YamuxSession;

  /** Keys come from it also after a takeover, so that both ends agree on them at every moment. */
  private readonly firstChannel: SecureChannel;
  private lazyTakeover: Takeover | undefined;
  /** By lane code. Each end opens the lanes that it writes, on first use. */
  private readonly writers: (LaneWriter | undefined)[] = new Array(CODE_COUNT).fill(undefined);
  private readonly readers: (LaneReader | undefined)[] = new Array(CODE_COUNT).fill(undefined);
  /** Until `start`. */
  private opening: Opening | undefined;
  /** Whether the peer has sent `close`, after which it reads no more. */
  private dismissed = false;
  private userStreams: Set<UserStream> | undefined;
  private finishedFor: Cause | undefined;
  private unlabelled = 0;
  /** The peer's `done`, and the end of the link, wait here while replies that came before them are still unread. */
  private heldDone: Signal | undefined;
  private heldEnd: { readonly cause: Cause; readonly remote: boolean } | undefined;
  private gone = false;
  private onGone: (() => void) | undefined;

  constructor(
    public path: Path,
    ends: LinkEnds,
    opening: Opening,
    readonly clock: Clock,
  ) {
    this.localId = ends.localId;
    this.remote = ends.remote;
    this.awaitsGreeting = opening.readGreeting !== undefined;
    this.opening = opening;
    this.direction = ends.direction;
    this.firstChannel = path.channel;
    this.features = featuresOf(path);
  }

  get address(): string {
    return this.path.address;
  }

  get via(): string | undefined {
    return this.lazyTakeover?.via ?? this.path.via;
  }

  get takeover(): Takeover {
    this.lazyTakeover ??= new Takeover(this, this.session);
    return this.lazyTakeover;
  }

  get endpoint(): string {
    return this.path.channel.pipe.remote;
  }

  /** For the streams. */
  get closing(): PeerbusError | undefined {
    return this.finishedFor && peerClosed(this.remote.id, this.finishedFor);
  }

  get bytesSent(): number {
    return this.session.bytesSent;
  }

  get bytesReceived(): number {
    return this.session.bytesReceived;
  }

  get progress(): number {
    return this.session.progress;
  }

  /** It is read for every packet, so a link that carries only pings does not visit its streams. */
  get buffered(): number {
    if (!this.session.mayHoldBytes) return 0;
    let total = 0;
    let queued = 0;
    for (const reader of this.readers) total += reader?.buffered ?? 0;
    for (const stream of this.session.streams.values()) {
      total += stream.unread + (stream.owner instanceof LaneWriter ? stream.owner.buffered : stream.outgoing.length);
      queued += stream.outgoing.length;
    }
    this.session.mayHoldBytes = total + queued > 0;
    return total;
  }

  get flushed(): boolean {
    // `close` sends what is left on the control lane, and a lane's FIN carries nothing that could be lost.
    const control = this.writers[LANE_CODES.control];
    for (const { owner, outgoing, flushed } of this.session.streams.values()) {
      if (owner instanceof LaneWriter ? owner !== control && outgoing.length > 0 : !flushed) return false;
    }
    return true;
  }

  start(host: LinkHost): void {
    const { hello, readGreeting } = this.opening ?? {};
    this.opening = undefined;
    this.host = host;
    this.session = new YamuxSession(
      this.path.channel.pipe,
      this.direction === 'outbound' ? 'client' : 'server',
      this,
      hello,
    );
    if (readGreeting) this.startOnceGreeted(readGreeting());
    else this.session.start();
  }

  send(type: Type, id: number, payload: Payload): void {
    if (type.kind === 'reply') {
      const code = type.priority === 'high' ? LANE_CODES.highReply : LANE_CODES.reply;
      this.answerer(code)?.writeValue(0, id, payload, type.compress);
      return;
    }
    const writer = this.writer(LANE_CODES[type.priority]);
    writer.writeValue(writer.tagOf(type), id, payload, type.compress);
  }

  fail(id: number, { code, message, data }: Failure): void {
    const body = peerbus.link.Failure.encode({ code, message, data: data ?? null }).finish();
    this.answerer(LANE_CODES.reply)?.write(FAILURE_TAG, id, body);
  }

  signal(frame: ControlFrame): void {
    this.answerer(LANE_CODES.control)?.write(0, 0, encodeControl(frame));
  }

  queued(lane: Lane): number {
    if (!this.session.mayHoldBytes) return 0;
    const queued = this.writers[LANE_CODES[lane]]?.stream.outgoing.length ?? 0;
    return lane === 'reply' ? queued + (this.writers[LANE_CODES.highReply]?.stream.outgoing.length ?? 0) : queued;
  }

  pace({ upload, download }: Pacing): void {
    this.session.pacer = upload;
    if (!download || !this.isOpen) return;
    this.session.intake = new PacedIntake(download, () => {
      this.host.budget.update();
      this.readOn();
    });
  }

  isThrottled(lane: Lane): boolean {
    return this.session.throttled && Boolean(this.writers[LANE_CODES[lane]]?.stream.sendable);
  }

  resume(): void {
    for (const stream of this.session.streams.values()) stream.resume();
    this.host.budget.update();
  }

  ping(answered: () => void): void {
    this.session.ping(answered);
  }

  exportKey(label: string, length: number): Uint8Array {
    return this.firstChannel.exportKey(label, length);
  }

  acceptStream(id: number, priority: Lane): LinkStream {
    return this.wrap(this.session.open(streamLabel(id)), priority);
  }

  finish(cause: Cause): void {
    this.finishedFor ??= cause;
    for (const lane of ['high', 'normal', 'low'] as const) this.writers[LANE_CODES[lane]]?.stream.end();
  }

  close(cause: Cause): Promise<void> {
    this.isOpen = false;
    if (this.opening) return this.closeUnstarted();
    this.lazyTakeover?.cancel();
    if (this.dismissed) this.session.hangUp();
    else this.sayLastWord(cause);

    for (const writer of this.writers) writer?.release(Number.POSITIVE_INFINITY);
    for (const stream of this.userStreams ?? []) stream.lose(peerClosed(this.remote.id, cause));
    // The application may keep the peer, and so this link, for long.
    this.readers.fill(undefined);
    this.session.streams.clear();
    return new Promise((resolve) => {
      this.onGone = resolve;
      if (this.gone) resolve();
    });
  }

  destroy(): void {
    this.path.channel.pipe.destroy();
    this.lazyTakeover?.destroy();
    this.onGone?.();
  }

  /** For the takeover. */
  moveTo(path: Path): void {
    this.path = path;
    this.features = featuresOf(path);
    this.hasMoved = true;
    this.host.moved();
  }

  private closeUnstarted(): Promise<void> {
    return new Promise((resolve) => {
      this.onGone = resolve;
      this.path.channel.pipe.attach({ data: () => {}, drain: () => {}, close: () => resolve() });
      this.path.channel.pipe.end();
    });
  }

  /** For the session. */
  accept(stream: YamuxStream): void {
    const expected = 2 * LANE_NAMES.length + (this.userStreams?.size ?? 0);
    if (++this.unlabelled > MAX_UNLABELLED_STREAMS || this.session.streams.size > expected + MAX_STRAY_STREAMS) {
      throw protocolError('the peer opened a flood of streams');
    }
    stream.owner = new LabelReader(stream, (...label) => this.labelled(...label));
  }

  /** For the session and the lanes. */
  failed(thrown: unknown): void {
    const error = thrown instanceof PeerbusError ? thrown : protocolError(messageOf(thrown));
    if (this.isOpen) this.host.ended({ code: 'PROTOCOL_ERROR', message: error.message }, false);
  }

  /** For the session. */
  closed(error: Error | undefined): void {
    this.gone = true;
    this.lazyTakeover?.destroy();
    this.onGone?.();
    if (error instanceof PeerbusError && error.code === 'PROTOCOL_ERROR') this.failed(error);
    else this.end({ code: 'CONNECTION_LOST', message: error?.message ?? 'The connection closed unannounced.' }, false);
  }

  /** For the session. Lanes open on demand, so a link that can open none is of no use. */
  wentAway(): void {
    this.end({ code: 'CONNECTION_LOST', message: 'The peer went away, and gave no reason.' }, false);
  }

  /** For the control lane. */
  control(body: Uint8Array): void {
    const frame = decodeControl(body);
    this.dismissed ||= frame?.kind === 'close';
    if (frame?.kind === 'close') this.end(frame.cause, true);
    else if (frame?.kind === 'progress' && frame.done && this.hasUnreadReplies) this.heldDone = frame;
    else if (frame) this.host.signal(frame);
  }

  /** For the lanes. */
  readOn(): void {
    if (this.hasUnreadReplies) return;
    const { heldDone, heldEnd } = this;
    this.heldDone = undefined;
    if (heldDone && this.isOpen) this.host.signal(heldDone);
    if (heldEnd && this.isOpen) this.host.ended(heldEnd.cause, heldEnd.remote);
  }

  /** Only a pacer, or the limit on what one turn inflates, leaves any. Both call `readOn`. */
  private get hasUnreadReplies(): boolean {
    return Boolean(this.readers[LANE_CODES.reply]?.stream.unread || this.readers[LANE_CODES.highReply]?.stream.unread);
  }

  private async startOnceGreeted(greeting: Promise<Greeting>): Promise<void> {
    try {
      this.remote = await greeting;
      this.awaitsGreeting = false;
      if (this.isOpen) this.host.greeted();
    } catch (thrown) {
      const code = thrown instanceof PeerbusError && thrown.code !== 'PEER_CLOSED' ? thrown.code : 'CONNECTION_LOST';
      this.end({ code, message: messageOf(thrown) }, false);
    }
    // After a failure too, to learn when the pipe has gone.
    this.session.start();
  }

  private sayLastWord(cause: Cause): void {
    this.signal({ kind: 'close', cause });
    const code = cause.code === 'PROTOCOL_ERROR' ? GO_AWAY_PROTOCOL_ERROR : GO_AWAY_NORMAL;
    this.session.goAway(code, this.writers[LANE_CODES.control]?.stream);
  }

  private end(cause: Cause, remote: boolean): void {
    this.heldEnd ??= { cause, remote };
    if (this.session.intake) {
      // What has arrived would else be lost.
      this.session.intake = undefined;
      this.resume();
    }
    this.readOn();
  }

  /** A lane for replies or signals, unless the peer has gone and there is nobody to tell. */
  private answerer(code: number): LaneWriter | undefined {
    return this.session.mayOpen ? this.writer(code) : this.writers[code];
  }

  private writer(code: number): LaneWriter {
    let writer = this.writers[code];
    if (!writer) {
      writer = new LaneWriter(this.session.open(Uint8Array.of(code)), this);
      rank(writer.stream, code);
      this.writers[code] = writer;
    }
    return writer;
  }

  private labelled(stream: YamuxStream, code: number, id: number): void {
    this.unlabelled--;
    const lane = LANES_BY_CODE.get(code);
    if (lane) {
      if (this.readers[code]) throw protocolError(`the peer opened a second ${lane} lane`);
      stream.essential = lane === 'control' || lane === 'reply' || lane === 'highReply';
      rank(stream, code);
      stream.owner = this.readers[code] = this.readerFor(lane, stream);
      return;
    }
    if (code !== STREAM_CODE) throw protocolError(`a stream has the unknown label ${code}`);
    const priority = this.host.awaitedStream(id);
    if (priority) this.host.stream(id, this.wrap(stream, priority));
    else stream.reset();
  }

  private readerFor(lane: LaneName, stream: YamuxStream): LaneReader {
    if (lane === 'control') return new ControlReader(this, stream);
    if (lane === 'reply' || lane === 'highReply') return new ReplyReader(this, stream);
    return new MessageReader(this, stream, lane);
  }

  private wrap(stream: YamuxStream, priority: Lane): UserStream {
    rank(stream, LANE_CODES[priority]);
    const wrapped = new UserStream(stream, this);
    this.userStreams ??= new Set();
    this.userStreams.add(wrapped);
    wrapped.finished.then(() => this.userStreams?.delete(wrapped));
    return wrapped;
  }
}

function featuresOf({ channel }: Path): LinkFeatures {
  return channel.pipe.relayed ? RELAYED : DIRECT;
}

/** Gives a stream the standing of the lane with this code. */
function rank(stream: YamuxStream, code: number): void {
  stream.priority = code === LANE_CODES.highReply ? LANE_CODES.high : code;
  stream.paced = stream.priority > LANE_CODES.high;
  stream.window.sparing = code === LANE_CODES.low;
}
