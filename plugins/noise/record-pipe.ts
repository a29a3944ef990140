import { ByteQueue, concat, PeerbusError, Pipe, type PipeReader } from '../../src/core.js';
import type { CipherState } from './cipher-state.js';

const TAG_SIZE = 16;
const MAX_PLAINTEXT = 65_535 - TAG_SIZE;
/** Up to this size, copying pieces together costs less than giving each to the cipher or the socket. */
const SMALL = 4096;
/** A link that ends after a few writes would only throw its prepared ciphers away. */
const WRITES_BEFORE_PREPARING = 16;

/** The two bytes that precede a Noise message. */
export function lengthPrefix(length: number): Uint8Array {
  return Uint8Array.of(length >> 8, length & 0xff);
}

/** Noise's transport messages. One `write` becomes as few records as will hold it, in one write beneath. */
export class RecordPipe extends Pipe implements PipeReader {
  readonly remote: string;
  override readonly relayed: boolean;
  override readonly copiesWrites = true;
  /** The part of a record that has come. */
  private readonly partial = new ByteQueue();
  /** The chunks that `partial` refers to. */
  private pinned: Uint8Array[] | undefined;
  /** The length of the record being read, once its prefix is whole. */
  private length = -1;
  private prefix = -1;
  private destroyed = false;
  private writes = 0;
  /** Kept here, since the pipe beneath may already have ended in order, and would then report no error. */
  private failure: Error | undefined;

  constructor(
    private readonly inner: Pipe,
    private readonly sending: CipherState,
    private readonly receiving: CipherState,
  ) {
    super();
    this.remote = inner.remote;
    this.relayed = inner.relayed;
    inner.attach(this);
  }

  write(chunks: readonly Uint8Array[]): boolean {
    const output: Uint8Array[] = [];
    let record: Uint8Array[] = [];
    let size = 0;
    for (let chunk of chunks) {
      while (size + chunk.length > MAX_PLAINTEXT) {
        record.push(chunk.subarray(0, MAX_PLAINTEXT - size));
        chunk = chunk.subarray(MAX_PLAINTEXT - size);
        this.seal(record, MAX_PLAINTEXT, output);
        record = [];
        size = 0;
      }
      record.push(chunk);
      size += chunk.length;
    }
    if (size > 0) this.seal(record, size, output);
    const hasRoom = this.inner.write(joinSmall(output), true);
    // Setting a cipher up costs more than a small record does. Done now, it overlaps the wait for the answer.
    if (++this.writes > WRITES_BEFORE_PREPARING) {
      this.receiving.prepareOpen();
      this.sending.prepareSeal();
    }
    return hasRoom;
  }

  end(): void {
    this.inner.end();
  }

  destroy(error?: Error): void {
    this.destroyed = true;
    this.failure ??= error;
    this.inner.destroy(error);
    // An ended pipe that is paused would otherwise hold its close back behind data that nobody will read.
    queueMicrotask(() => this.inner.resume());
  }

  /** A piece of plaintext has its buffer to itself, as the chunks of the pipe beneath do. */
  override dispose(chunk: Uint8Array): void {
    this.inner.dispose(chunk);
  }

  data(chunk: Uint8Array): void {
    let offset = 0;
    while (offset < chunk.length && !this.destroyed) {
      if (this.length < 0) {
        this.readPrefix(chunk[offset++] as number);
        continue;
      }
      const piece = chunk.subarray(offset, offset + this.length - this.partial.length);
      offset += piece.length;
      if (this.partial.length + piece.length < this.length) {
        // It pins one chunk at most beyond the record, so only a trickle needs packing.
        if (piece.length < SMALL) {
          this.partial.copy(piece);
          break;
        }
        this.partial.push(piece);
        this.pinned ??= [];
        this.pinned.push(chunk);
        return;
      }
      const pieces = this.partial.shiftInto([], this.partial.length);
      pieces.push(piece);
      this.length = -1;
      this.open(pieces);
    }
    this.inner.dispose(chunk);
  }

  drain(): void {
    this.drained();
  }

  close(error?: Error): void {
    const cut = !this.destroyed && (this.length >= 0 || this.prefix >= 0);
    this.partial.clear();
    this.pinned = undefined;
    this.failure ??= error;
    if (cut) this.failure ??= new PeerbusError('PEER_CLOSED', 'The connection closed in the middle of a record.');
    this.closed(this.failure);
  }

  protected throttle(paused: boolean): void {
    if (paused && !this.destroyed) this.inner.pause();
    else this.inner.resume();
  }

  private seal(record: Uint8Array[], size: number, output: Uint8Array[]): void {
    output.push(lengthPrefix(size + TAG_SIZE), ...this.sending.seal(joinSmall(record)));
  }

  private readPrefix(byte: number): void {
    if (this.prefix < 0) {
      this.prefix = byte;
      return;
    }
    this.length = this.prefix * 256 + byte;
    this.prefix = -1;
    if (this.length < TAG_SIZE) this.fail();
  }

  private open(ciphertext: Uint8Array[]): void {
    const plaintext = this.receiving.open(ciphertext);
    if (this.pinned) for (const chunk of this.pinned) this.inner.dispose(chunk);
    this.pinned = undefined;
    if (!plaintext) this.fail();
    for (const piece of plaintext ?? []) this.received(piece);
  }

  private fail(): void {
    this.destroy(new PeerbusError('PROTOCOL_ERROR', 'A record failed authentication: it was altered on its way.'));
  }
}

/** The same bytes, with each run of small pieces joined into one. */
function joinSmall(pieces: readonly Uint8Array[]): Uint8Array[] {
  const joined: Uint8Array[] = [];
  for (let start = 0; start < pieces.length; ) {
    let end = start;
    while (end < pieces.length && (pieces[end] as Uint8Array).length <= SMALL) end++;
    joined.push(end - start > 1 ? concat(pieces.slice(start, end)) : (pieces[start] as Uint8Array));
    start = Math.max(end, start + 1);
  }
  return joined;
}
