import type { Duplex } from 'node:stream';
import { Pipe } from '../../src/core.js';

/** A `Pipe` over any Node duplex stream that closes when either side ends, such as a socket. */
export class StreamPipe extends Pipe {
  private failure: Error | undefined;
  private ended = false;

  constructor(
    private readonly stream: Duplex,
    readonly remote: string,
    override readonly relayed: boolean = false,
  ) {
    super();
    stream.on('data', (chunk) => this.ended || this.received(chunk));
    stream.on('drain', () => this.drained());
    stream.on('error', (error) => this.destroy(error));
    stream.on('close', () => this.closed(this.failure));
  }

  write(chunks: readonly Uint8Array[]): boolean {
    const { stream } = this;
    if (!stream.writable) return true;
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
    this.stream.destroy();
  }

  protected throttle(paused: boolean): void {
    if (paused && !this.ended) this.stream.pause();
    else this.stream.resume();
  }
}
