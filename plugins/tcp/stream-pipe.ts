import type { Duplex } from 'node:stream';
import { Pipe } from '../../src/core.js';

const PIPE = Symbol('pipe');

/** A stream that knows its pipe, so that all streams can share four listeners. */
type Owned = Duplex & { [PIPE]: StreamPipe };

/** The steps of a handshake write separately, a microtask apart. This many first writes are gathered by the tick. */
const GATHERED_WRITES = 4;

/** A `Pipe` over any Node duplex stream that closes when either side ends, such as a socket. */
export class StreamPipe extends Pipe {
  private static readonly onData = function (this: Owned, chunk: Uint8Array): void {
    if (!this[PIPE].ended) this[PIPE].received(chunk);
  };
  private static readonly onDrain = function (this: Owned): void {
    this[PIPE].drained();
  };
  private static readonly onError = function (this: Owned, error: Error): void {
    this[PIPE].destroy(error);
  };
  private static readonly onClose = function (this: Owned): void {
    this[PIPE].closed(this[PIPE].failure);
  };

  private failure: Error | undefined;
  private ended = false;
  private writes = 0;

  constructor(
    private readonly stream: Duplex,
    readonly remote: string,
    override readonly relayed: boolean = false,
  ) {
    super();
    Object.assign(stream, { [PIPE]: this });
    stream.on('data', StreamPipe.onData);
    stream.on('drain', StreamPipe.onDrain);
    stream.on('error', StreamPipe.onError);
    stream.on('close', StreamPipe.onClose);
  }

  write(chunks: readonly Uint8Array[]): boolean {
    const { stream } = this;
    if (!stream.writable) return true;
    if (this.writes++ < GATHERED_WRITES) {
      stream.cork();
      // Twice, to come after a link's first flush, which this tick's microtasks have yet to schedule.
      process.nextTick(process.nextTick, () => stream.uncork());
    }
    if (chunks.length > 1) stream.cork();
    for (const chunk of chunks) stream.write(chunk);
    if (chunks.length > 1) stream.uncork();
    // What the kernel took at once is no reason to wait.
    return stream.writableLength < stream.writableHighWaterMark;
  }

  /** It goes on reading until the far end closes too: closing with unread data would reset the connection. */
  end(): void {
    this.ended = true;
    this.stream.resume();
    this.stream.end();
  }

  destroy(error?: Error): void {
    this.failure ??= error;
    while (this.stream.writableCorked > 0) this.stream.uncork();
    this.stream.destroy();
  }

  protected throttle(paused: boolean): void {
    if (paused && !this.ended) this.stream.pause();
    else this.stream.resume();
  }
}
