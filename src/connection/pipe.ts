import { coded, PeerbusError } from '../node/errors.js';
import { ByteQueue } from './byte-queue.js';

/** With no reader, a pipe takes in this much before it pauses its source. */
const BACKLOG = 64 * 1024;

/** Takes all that comes out of a pipe. Its methods must not throw. */
export interface PipeReader {
  /** The reader owns `chunk`: nobody writes to it again. */
  data(chunk: Uint8Array): void;
  /** There is room again, after `write` returned `false`. */
  drain(): void;
  /** The last call: after all data if the pipe ended in order, and at once, with the error, if it failed. */
  close(error?: Error): void;
}

interface PendingRead {
  readonly length: number;
  resolve(bytes: Uint8Array): void;
  reject(error: Error): void;
}

/**
 * An ordered, reliable, two-way stream of bytes: what a transport makes, and what a handshake secures.
 *
 * A subclass supplies the sending side, and reports what happens through `received`, `drained` and `closed`.
 * This class does the rest, so that no byte is lost while a pipe passes from one owner to the next.
 */
export abstract class Pipe {
  /** The address of the far end, without an id, such as `tcp://192.0.2.1:4001`. Limits by IP go by its host. */
  abstract readonly remote: string;

  /** Whether a third node carries the bytes. */
  readonly relayed: boolean = false;

  /** The id of the peer whose link carries the bytes, if one does. A closing node ends that link after this one. */
  readonly via: string | undefined = undefined;

  /** Whether `write` is done with its chunks when it returns, as a cipher is. Their memory can then be reused. */
  readonly copiesWrites: boolean = false;

  private reader: PipeReader | undefined;
  private backlog: ByteQueue | undefined;
  private reads: PendingRead[] | undefined;
  private ending: { error: Error | undefined; told: boolean } | undefined;
  private paused = false;
  private sourcePaused = false;
  private pumping = false;

  /**
   * Sends the chunks, which now belong to the pipe and must not change. After the end, it ignores them.
   * @param disposable Promises that nobody will look at the chunks again, so the pipe may free them once they are sent.
   * @returns `false` if the caller should wait for `drain` before it writes more.
   */
  abstract write(chunks: readonly Uint8Array[], disposable?: boolean): boolean;

  /** Sends what was written, then closes both directions. The far end reads all of it, and then a clean close. */
  abstract end(): void;

  /**
   * Closes at once, dropping what is unsent. Safe to call twice. A subclass calls `closed(error)` only after this has
   * returned, since the caller may be the reader, in the middle of its own work.
   */
  abstract destroy(error?: Error): void;

  /** Stops or restarts the calls to `received`, as soon as the source allows. */
  protected abstract throttle(paused: boolean): void;

  /** Resolves to exactly `length` bytes. Reads are served in order, and before any reader. */
  read(length: number): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const read = { length, resolve, reject };
      if (this.reads) this.reads.push(read);
      else this.reads = [read];
      this.pump();
    });
  }

  /** Gives `reader` everything that `read` has not taken, starting with what has already arrived. */
  attach(reader: PipeReader): void {
    this.reader = reader;
    this.pump();
  }

  /** For the reader: it has kept no part of this chunk, so the pipe may free its memory. */
  dispose(_chunk: Uint8Array): void {}

  /** Holds data back from the reader, and so slows the sender, until `resume`. */
  pause(): void {
    this.paused = true;
    this.pump();
  }

  /** Undoes `pause`. */
  resume(): void {
    this.paused = false;
    this.pump();
  }

  /** For a subclass: these bytes arrived, and will never be written to again. */
  protected received(chunk: Uint8Array): void {
    if (this.ending || chunk.length === 0) return;
    if (this.reader && !this.paused && !this.backlog && !this.reads) {
      this.reader.data(chunk);
      return;
    }
    this.backlog ??= new ByteQueue();
    this.backlog.keep(chunk);
    this.pump();
  }

  /** For a subclass: there is room again, after `write` returned `false`. */
  protected drained(): void {
    if (!this.ending) this.reader?.drain();
  }

  /** For a subclass: the pipe has ended, in order or with `error`, and holds no resource. The reader is told once. */
  protected closed(error?: Error): void {
    if (this.ending && !error) return;
    // An error overtakes an orderly end that a paused reader has yet to reach.
    this.ending ??= { error, told: false };
    this.ending.error ??= error;
    this.pump();
  }

  private pump(): void {
    if (this.pumping) return;
    this.pumping = true;
    this.serveReads();
    while (this.backlog?.length && this.reader && !this.paused && !this.reads) {
      this.reader.data(this.backlog.shift());
      // The reader may have called `read`.
      this.serveReads();
    }
    if (this.backlog?.length === 0) this.backlog = undefined;
    this.pumping = false;

    if (this.ending) this.tellEnd(this.ending);
    else this.throttleSource();
  }

  private serveReads(): void {
    for (let read = this.reads?.[0]; read; read = this.reads?.[0]) {
      this.backlog ??= new ByteQueue();
      if (this.backlog.length < read.length) return;
      this.reads?.shift();
      read.resolve(this.backlog.take(read.length));
    }
    this.reads = undefined;
  }

  private tellEnd(ending: { error: Error | undefined; told: boolean }): void {
    for (const read of this.reads ?? []) {
      read.reject(this.readFailure(ending.error));
      this.backlog = undefined;
    }
    this.reads = undefined;
    if (ending.told || !this.reader || (this.backlog && !ending.error)) return;
    ending.told = true;
    this.backlog = undefined;
    this.reader.close(ending.error);
  }

  /** A far end that resets has gone as surely as one that hangs up, and a handshake need not tell the two apart. */
  private readFailure(error: Error | undefined): PeerbusError {
    if (error) return coded(error, 'PEER_CLOSED', `The connection with ${this.remote} was lost`);
    return new PeerbusError('PEER_CLOSED', `${this.remote} closed the connection.`);
  }

  private throttleSource(): void {
    const pause = !this.reads && (this.paused || (this.backlog?.length ?? 0) >= BACKLOG);
    if (pause === this.sourcePaused) return;
    this.sourcePaused = pause;
    this.throttle(pause);
  }
}
