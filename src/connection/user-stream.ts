import { PeerbusError } from '../node/errors.js';
import { ignore } from '../node/promises.js';
import { view } from '../platform/bytes.js';
import type { Clock } from '../platform/clock.js';
import type { LinkBudget, LinkStream } from './link.js';
import type { StreamOwner, YamuxStream } from './yamux/stream.js';

/** A write resolves once less than this is queued, and lets the event loop turn about as often. */
const HIGH_WATER = 256 * 1024;

/** What a stream needs of its link. */
export interface UserStreamContext {
  readonly clock: Clock;
  /** Set once the link takes no more writes. */
  readonly closing: PeerbusError | undefined;
  readonly host: { readonly budget: LinkBudget };
}

/** A yamux stream as a pair of Web Streams. Neither has a queue of its own, so back-pressure reaches the peer. */
export class UserStream implements LinkStream, StreamOwner {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  readonly finished: Promise<void>;

  // Both are set by the constructors of the streams, which call `start` at once.
  private reader!: ReadableStreamDefaultController<Uint8Array>;
  private writer!: WritableStreamDefaultController;
  private finish!: () => void;
  private pulling = false;
  private readDone = false;
  private writeDone = false;
  private burst = 0;
  private waiter: { closing: boolean; resolve(): void; reject(error: unknown): void } | undefined;
  /** Why the link ended. The reader gets it after what had already arrived. */
  private lost: PeerbusError | undefined;

  constructor(
    private readonly stream: YamuxStream,
    private readonly link: UserStreamContext,
  ) {
    this.finished = new Promise((resolve) => {
      this.finish = resolve;
    });
    this.readable = new ReadableStream<Uint8Array>(
      {
        start: (controller) => {
          this.reader = controller;
        },
        pull: () => this.pull(),
        cancel: () => this.abandon(),
      },
      { highWaterMark: 0 },
    );
    this.writable = new WritableStream<Uint8Array>({
      start: (controller) => {
        this.writer = controller;
        // `abort` is not called until a pending write settles, but this signal fires at once.
        controller.signal.addEventListener('abort', () => queueMicrotask(() => this.abandon()));
      },
      write: (chunk) => this.write(chunk),
      close: () => this.closeWriting(),
    });
    stream.owner = this;
  }

  reset(error: PeerbusError): void {
    this.stream.reset();
    this.failWriting(error);
    this.failReading(error);
  }

  reclaim(): boolean {
    const unused = this.readDone ? !this.writable.locked : this.writeDone && !this.readable.locked;
    if (!unused || !this.stream.flushed) return false;
    if (this.readDone) this.writable.close().catch(ignore);
    else this.abandon();
    return true;
  }

  wasReset(): void {
    const error = new PeerbusError('STREAM_RESET', 'The peer reset the stream.');
    this.failWriting(error);
    if (this.stream.unread === 0 || this.readDone) this.failReading(error);
  }

  /** The link has ended. What had arrived can still be read. */
  lose(error: PeerbusError): void {
    this.lost = error;
    this.failWriting(error);
    // A read may be waiting for a pacer.
    if (this.pulling) this.stream.resume();
    if (this.stream.unread === 0) this.failReading(error);
    this.finish();
  }

  consume(chunk: Uint8Array): number {
    if (!this.pulling) return 0;
    this.pulling = false;
    this.reader.enqueue(view(chunk, 0));
    return chunk.length;
  }

  ended(): void {
    if (this.readDone) return;
    this.readDone = true;
    this.reader.close();
    if (this.writeDone) this.finish();
  }

  sent(): void {
    const waiter = this.waiter;
    if (!waiter || (waiter.closing ? !this.stream.flushed : this.stream.outgoing.length >= HIGH_WATER)) return;
    this.waiter = undefined;
    this.burst = 0;
    this.link.clock.nextTurn(waiter.resolve);
    if (!waiter.closing) return;
    this.writeDone = true;
    if (this.readDone) this.finish();
  }

  private pull(): void {
    const empty = this.stream.unread === 0;
    this.pulling = true;
    this.stream.resume();
    if (this.lost && empty) this.failReading(this.lost);
    if (!empty) this.link.host.budget.update();
  }

  private write(chunk: Uint8Array): Promise<void> | undefined {
    if (this.link.closing) throw this.link.closing;
    if (!(chunk instanceof Uint8Array)) {
      const error = new PeerbusError('ENCODE_FAILED', 'A stream takes Uint8Array chunks. Use a TextEncoder for text.');
      this.reset(error);
      throw error;
    }
    this.stream.outgoing.copy(chunk);
    this.stream.flush();
    this.burst += chunk.length;
    return chunk.length > 0 && this.burst >= HIGH_WATER ? this.wait(false) : undefined;
  }

  private closeWriting(): Promise<void> {
    this.stream.end();
    return this.wait(true);
  }

  private wait(closing: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waiter = { closing, resolve, reject };
    });
  }

  private abandon(): void {
    this.reset(new PeerbusError('STREAM_RESET', 'This end cancelled or aborted the stream.'));
  }

  private failWriting(error: PeerbusError): void {
    if (!this.writeDone) this.writer.error(error);
    this.writeDone = true;
    this.waiter?.reject(error);
    this.waiter = undefined;
  }

  private failReading(error: PeerbusError): void {
    if (!this.readDone) this.reader.error(error);
    this.readDone = true;
    this.finish();
  }
}
