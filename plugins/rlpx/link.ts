import {
  type Cause,
  type Clock,
  type Direction,
  type Greeting,
  type Limits,
  type Link,
  type LinkHost,
  type Pacing,
  type Payload,
  PeerbusError,
  type Pipe,
  type Timer,
  type Type,
} from '../../src/core.js';
import { DISCONNECT, decodeDisconnect, EMPTY_LIST, encodeDisconnect, HELLO, PING, PONG } from './base-protocol.js';
import { type Frame, type FrameOpener, type FrameSealer, MAX_FRAME_SIZE } from './frames.js';
import { Line } from './line.js';
import type { MessageTable, Slot } from './message-table.js';
import { Payloads } from './payloads.js';
import { Pings } from './pings.js';
import { Receiver } from './receiver.js';
import { Sender } from './sender.js';
import { compressedBound } from './snappy.js';

const FEATURES = Object.freeze({ priorities: false, streams: false, datagrams: false, relayed: false });
/** How often a link that is busy reading shows that it is alive. */
const PULSE = 2000;

/** How a link ends. */
export interface Ending {
  readonly cause: Cause;
  /** Whether the peer gave the cause. */
  readonly remote: boolean;
}

/** A connection on which the first frames have been exchanged. */
export interface Opened {
  readonly pipe: Pipe;
  readonly sealer: FrameSealer;
  readonly opener: FrameOpener;
  readonly remote: Greeting;
  readonly localId: string;
  readonly address: string;
  readonly direction: Direction;
  readonly table: MessageTable;
  readonly snappy: boolean;
  /** Set if either end has refused the other already. The link then ends as it starts. */
  readonly refusal: Ending | undefined;
}

/**
 * One RLPx connection, as the core sees it. RLPx has one order and no credit. So messages that the core cannot take
 * yet wait in a line, while the replies and pings behind them are read on; and past that line's bound, reading stops.
 */
export class RlpxLink implements Link {
  readonly features = FEATURES;
  readonly remote: Greeting;
  readonly localId: string;
  readonly address: string;
  readonly endpoint: string;
  readonly direction: Direction;

  private readonly pipe: Pipe;
  private readonly table: MessageTable;
  private readonly payloads: Payloads;
  private readonly sender: Sender;
  private readonly receiver: Receiver;
  private readonly pings: Pings;
  private readonly waiting = new Line<{ readonly slot: Slot; readonly payload: Uint8Array }>();
  private readonly gone: Promise<void>;
  private host: LinkHost | undefined;
  /** Once this is known nothing more is read, but what was read before is still delivered. */
  private ending: Ending | undefined;
  /** What to report once all that the pipe brought before it closed has been read. */
  private lost: Ending | undefined;
  private pulse: Timer | undefined;
  private delivered = 0;
  private pumping = false;
  private closed = false;
  private finishing = false;
  /** How much of `sender.progress` the peer has been asked to confirm, and how much it has. */
  private asked = 0;
  private confirmed = 0;

  constructor(
    opened: Opened,
    private readonly clock: Clock,
    private readonly limits: Limits,
  ) {
    const { pipe, table } = opened;
    this.remote = opened.remote;
    this.localId = opened.localId;
    this.address = opened.address;
    this.endpoint = pipe.remote;
    this.direction = opened.direction;
    this.pipe = pipe;
    this.table = table;
    this.ending = opened.refusal;
    this.payloads = new Payloads(opened.snappy, limits.maxMessageSize);
    this.sender = new Sender(pipe, opened.sealer, clock, this.payloads.pack(EMPTY_LIST), () => this.onSent());
    this.pings = new Pings(() => this.sender.ping());
    const maxFrameSize = Math.min(MAX_FRAME_SIZE, compressedBound(Math.max(table.maxSize, limits.maxMessageSize) + 64));
    this.receiver = new Receiver(pipe, opened.opener, maxFrameSize, () => this.pump());
    this.gone = new Promise((resolve) => {
      pipe.attach({
        data: (chunk) => {
          if (!this.closed && !this.ending) this.receiver.push(chunk);
          this.pump();
        },
        drain: () => this.sender.drain(),
        close: (error) => {
          const message = error ? `The connection was lost: ${error.message}` : 'The peer hung up with no reason.';
          this.lost = { cause: { code: 'CONNECTION_LOST', message }, remote: false };
          resolve();
          this.pump();
        },
      });
    });
  }

  get bytesSent(): number {
    return this.sender.bytesSent;
  }

  get bytesReceived(): number {
    return this.receiver.bytesReceived;
  }

  get buffered(): number {
    return this.sender.buffered + this.receiver.buffered + this.waiting.bytes;
  }

  get flushed(): boolean {
    return this.sender.idle && (!this.finishing || this.confirmed === this.sender.progress);
  }

  get progress(): number {
    return this.sender.progress + this.delivered;
  }

  start(host: LinkHost): void {
    this.host = host;
    this.pump();
  }

  carries(type: Type): boolean {
    return this.table.of(type) !== undefined;
  }

  send(type: Type, id: number, payload: Payload): void {
    const slot = this.table.of(type);
    if (!slot) {
      const shared = [...this.table.versions].map(([name, [version]]) => `${name}/${version}`).join(', ') || 'none';
      const problem = `'${type.name}' is in no capability that this RLPx peer shares (${shared})`;
      throw new PeerbusError('UNSUPPORTED', `${problem}. Ask peer.version() first.`, { peer: this.remote.id });
    }
    const packed = this.payloads.outgoing(slot, id, payload);
    this.sender.send({ id: slot.id, payload: packed, release: payload.shared ? payload.retain() : undefined });
  }

  /** RLPx has no way to tell the caller. */
  fail(id: number): void {
    this.payloads.ids.forget(id);
  }

  queued(): number {
    return this.sender.queued;
  }

  resume(): void {
    this.pump();
  }

  ping(answered: () => void): void {
    this.pings.send(answered);
  }

  pace({ upload, download }: Pacing): void {
    this.sender.pacer = upload;
    this.receiver.pacer = download;
  }

  isThrottled(): boolean {
    return this.sender.throttled;
  }

  finish(): void {
    this.finishing = true;
    this.confirm();
  }

  close(cause: Cause): Promise<void> {
    if (this.closed) return this.gone;
    this.closed = true;
    this.host = undefined;
    this.pulse?.cancel();
    const listens = !this.lost && !this.ending?.remote;
    this.sender.end(listens ? { id: DISCONNECT, payload: this.payloads.pack(encodeDisconnect(cause)) } : undefined);
    // A paused pipe would not report its end.
    this.pipe.resume();
    return this.gone;
  }

  destroy(): void {
    this.pipe.destroy();
    this.pipe.resume();
  }

  private onSent(): void {
    this.confirm();
    this.host?.budget.update();
    this.host?.sent();
  }

  /** To close a socket may lose what the peer has yet to read. A pong shows that it has read all before the ping. */
  private confirm(): void {
    const { progress, idle } = this.sender;
    if (!this.finishing || !idle || this.asked === progress) return;
    this.asked = progress;
    this.pings.send(() => {
      this.confirmed = progress;
      this.host?.sent();
    });
  }

  private pump(): void {
    if (this.pumping || !this.host) return;
    this.pumping = true;
    const { delivered } = this;
    try {
      this.advance(this.host);
    } catch (thrown) {
      const message = `The peer broke the RLPx protocol: ${(thrown as Error).message}.`;
      this.host?.ended({ code: 'PROTOCOL_ERROR', message }, false);
    }
    this.pumping = false;
    if (!this.host) return;
    this.host.budget.update();
    if (this.receiver.buffered > 0 || this.delivered > delivered) this.pulse ??= this.pulseSoon();
    this.receiver.regulate();
  }

  /** Any call to the host may close the link. */
  private advance(host: LinkHost): void {
    while (!this.closed) {
      const next = this.waiting.bytes > 0 && host.accepts('normal') ? this.waiting.shift() : undefined;
      if (next) {
        this.deliver(host, next.slot, next.payload);
        continue;
      }
      const mayRead = !this.ending && this.waiting.bytes < this.limits.receiveBuffer / 4 && host.budget.open;
      const frame = mayRead ? this.receiver.next() : undefined;
      if (!frame) break;
      this.route(host, frame);
    }
    if (this.closed || this.waiting.bytes > 0) return;
    const ending = this.ending ?? (this.receiver.behind ? undefined : this.lost);
    // The core may still hold the last message back, as it does one that came before admission.
    if (ending && (this.delivered === 0 || host.accepts('normal'))) host.ended(ending.cause, ending.remote);
  }

  private route(host: LinkHost, { id, payload }: Frame): void {
    if (id === HELLO) throw new Error('it sent a second Hello');
    if (id >= this.table.end) throw new Error(`the message id ${id} is in no shared capability`);
    if (id === DISCONNECT) this.ending = { cause: decodeDisconnect(payload), remote: true };
    else if (id === PING) this.sender.pong();
    else if (id === PONG) this.pings.answered();
    const slot = this.table.at(id);
    if (!slot) return;
    if (!slot.declaration || (this.waiting.bytes === 0 && host.accepts('normal'))) this.deliver(host, slot, payload);
    // A copy, so that a few bytes cannot pin all that one read brought.
    else this.waiting.push({ slot, payload: new Uint8Array(payload) });
  }

  private deliver(host: LinkHost, slot: Slot, payload: Uint8Array): void {
    const { id, value } = this.payloads.incoming(slot, payload);
    this.delivered++;
    if (slot.declaration) host.message('normal', slot.declaration, id, value);
    else host.reply(id, value);
  }

  /**
   * Pings and pongs wait behind messages: on a slow line, and in what this end has yet to read. Neither end must take
   * that for silence, so one that goes on receiving, and has nothing to say, sends pings.
   */
  private pulseSoon(): Timer {
    const { bytesSent, delivered } = this;
    return this.clock.after(PULSE, () => {
      this.pulse = undefined;
      if (this.lost && !this.receiver.behind) return;
      const receiving = this.receiver.buffered > 0 || this.delivered > delivered;
      if (receiving && this.bytesSent === bytesSent) this.pings.send();
      this.receiver.nibble();
      this.pump();
    });
  }
}
