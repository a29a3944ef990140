import type { Clock, Pacer, Pipe } from '../../src/core.js';
import { PING, PONG } from './base-protocol.js';
import type { Frame, FrameSealer } from './frames.js';
import { Line } from './line.js';

/** About this much is encrypted and written at a time. */
const BATCH = 64 * 1024;
/** Past this many that cannot be written yet, a ping gets no pong. */
const MAX_OWED_PONGS = 256;

interface Queued extends Frame {
  /** Set if other links hold the same payload, which is then not this one's to count. */
  readonly release?: (() => void) | undefined;
}

/** The way out of a link. Frames are encrypted only as they are written, so that pings and pongs can go first. */
export class Sender {
  bytesSent = 0;
  /** How many bytes of messages have been written. */
  progress = 0;
  pacer: Pacer | undefined;
  /** Whether it waits for the pacer. */
  throttled = false;

  private readonly line = new Line<Queued>();
  private sharedBytes = 0;
  /** Encrypted, but more than the pacer allowed. */
  private unpaid: Uint8Array | undefined;
  private pings = 0;
  private pongs = 0;
  private blocked = false;
  private due = false;
  private ended = false;

  /**
   * @param empty The payload of a ping or a pong.
   * @param onSent Called after each round of writing.
   */
  constructor(
    private readonly pipe: Pipe,
    private readonly sealer: FrameSealer,
    private readonly clock: Clock,
    private readonly empty: Uint8Array,
    private readonly onSent: () => void,
  ) {}

  get queued(): number {
    return this.line.bytes + (this.unpaid?.length ?? 0);
  }

  get buffered(): number {
    return this.queued - this.sharedBytes;
  }

  /** Whether the pipe has taken all messages, and has room for more. */
  get idle(): boolean {
    return this.queued === 0 && !this.blocked;
  }

  send(frame: Queued): void {
    this.line.push(frame);
    if (frame.release) this.sharedBytes += frame.payload.length;
    this.flushSoon();
  }

  ping(): void {
    this.pings++;
    this.flushSoon();
  }

  pong(): void {
    this.pongs = Math.min(this.pongs + 1, MAX_OWED_PONGS);
    this.flushSoon();
  }

  /** The pipe has room again. */
  drain(): void {
    this.blocked = false;
    this.flush();
  }

  /** Drops what is queued, and ends the pipe after `last`. */
  end(last: Frame | undefined): void {
    this.ended = true;
    while (this.next());
    // What is encrypted must go first, or the peer's cipher would be out of step. It may be too much for the pacer.
    if (last && this.queued <= BATCH) {
      if (this.unpaid) this.write(this.unpaid);
      this.write(this.sealer.seal([last]));
    }
    this.unpaid = undefined;
    this.pipe.end();
  }

  private flushSoon(): void {
    if (this.due) return;
    this.due = true;
    this.clock.defer(() => {
      this.due = false;
      this.flush();
    });
  }

  private flush(): void {
    while (!this.blocked && !this.ended && (this.writeControl() || this.writeMessages()));
    if (!this.ended) this.onSent();
  }

  private writeControl(): boolean {
    if (this.unpaid || this.pings + this.pongs === 0) return false;
    const frames = (id: number, count: number): Frame[] => new Array(count).fill({ id, payload: this.empty });
    const sealed = this.sealer.seal([...frames(PONG, this.pongs), ...frames(PING, this.pings)]);
    this.pings = this.pongs = 0;
    this.write(sealed);
    return true;
  }

  private writeMessages(): boolean {
    if (this.queued === 0 || this.throttled) return false;
    const allowance = this.pacer?.allowance() ?? Number.POSITIVE_INFINITY;
    if (allowance === 0) {
      this.throttled = true;
      this.pacer?.wait(() => {
        this.throttled = false;
        this.flush();
      });
      return false;
    }
    const sealed = this.unpaid ?? this.sealer.seal(this.batch(Math.min(allowance, BATCH)));
    const paid = sealed.length > allowance ? sealed.subarray(0, allowance) : sealed;
    this.unpaid = paid === sealed ? undefined : sealed.subarray(allowance);
    this.pacer?.spend(paid.length);
    this.progress += paid.length;
    this.write(paid);
    return true;
  }

  private batch(size: number): Frame[] {
    const frames: Frame[] = [];
    const rest = Math.max(0, this.line.bytes - size);
    while (this.line.bytes > rest) frames.push(this.next() as Frame);
    return frames;
  }

  private next(): Frame | undefined {
    const frame = this.line.shift();
    if (frame?.release) this.sharedBytes -= frame.payload.length;
    frame?.release?.();
    return frame;
  }

  private write(bytes: Uint8Array): void {
    this.bytesSent += bytes.length;
    if (!this.pipe.write([bytes])) this.blocked = true;
  }
}
