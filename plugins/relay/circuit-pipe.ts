import { type ByteStream, concat, PeerbusError, Pipe } from '../../src/core.js';
import { shortId } from '../primitives/index.js';
import { SCHEME } from './address.js';

/** Past this many bytes that the stream has yet to take, `write` asks its caller to wait. */
const HIGH_WATER = 128 * 1024;

/** One end of a circuit: a stream on the link to a relay, as a pipe. */
export class CircuitPipe extends Pipe {
  /** It has no IP address, so that a peer is not taken for its relay, nor trusted as far. */
  readonly remote: string;
  override readonly relayed = true;
  override readonly copiesWrites = true;

  private readonly source: ReadableStreamDefaultReader<Uint8Array>;
  private readonly sink: WritableStreamDefaultWriter<Uint8Array>;
  private unsent = 0;
  private owesDrain = false;
  private finished = false;
  private destroyed = false;
  private throttled = false;
  private wake: (() => void) | undefined;

  /** @param via The relay's id. */
  constructor(
    { readable, writable }: ByteStream,
    override readonly via: string,
  ) {
    super();
    this.remote = `${SCHEME}://${via}`;
    this.source = readable.getReader();
    this.sink = writable.getWriter();
    this.readAll().catch((cause) => this.fail(cause));
  }

  write(chunks: readonly Uint8Array[]): boolean {
    if (this.finished || this.destroyed) return true;
    const bytes = concat(chunks);
    this.unsent += bytes.length;
    // A failure is left for the reading side to report, after what had arrived before it.
    this.sink.write(bytes).then(() => this.taken(bytes.length), ignore);
    this.owesDrain ||= this.unsent >= HIGH_WATER;
    return !this.owesDrain;
  }

  end(): void {
    if (!this.finished) this.sink.close().catch(ignore);
    this.finished = true;
  }

  destroy(error?: Error): void {
    if (this.destroyed) return;
    this.destroyed = true;
    this.sink.abort().catch(ignore);
    this.source.cancel().catch(ignore);
    this.wake?.();
    // The reader is not called from within its own call.
    queueMicrotask(() => this.closed(error));
  }

  protected throttle(paused: boolean): void {
    this.throttled = paused;
    if (!paused) this.wake?.();
  }

  private async readAll(): Promise<void> {
    for (let next = await this.source.read(); !next.done; next = await this.source.read()) {
      if (this.destroyed) return;
      this.received(next.value);
      if (this.throttled && !this.destroyed) await this.woken();
    }
    if (this.destroyed) return;
    this.end();
    this.closed();
  }

  private woken(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }

  private taken(length: number): void {
    this.unsent -= length;
    if (!this.owesDrain || this.unsent >= HIGH_WATER) return;
    this.owesDrain = false;
    this.drained();
  }

  private fail(cause: unknown): void {
    const problem = `The circuit through the relay ${shortId(this.via)} was cut`;
    const causes = "An end hung up or lost its link to the relay, or it reached the relay's limit of time or bytes";
    this.destroy(new PeerbusError('PEER_CLOSED', `${problem}. ${causes}.`, { cause }));
  }
}

function ignore(): void {}
