import { ByteQueue, type ByteStream, concat } from '../../src/core.js';
import { EMPTY, violation } from './wire.js';

const HEADER_SIZE = 5;
/** A frame up to this size is one write, so that a close that follows at once cannot part it from its header. */
const MAX_JOINED = 4096;

/** The start of a frame. */
export interface Header {
  readonly kind: number;
  readonly length: number;
}

/** Frames on a stream: `u8 kind, u32 length, payload`. It reads no further than it is asked to. */
export class Channel {
  private readonly reader: ReadableStreamDefaultReader<Uint8Array>;
  private readonly writer: WritableStreamDefaultWriter<Uint8Array>;
  private rest: Uint8Array = EMPTY;

  constructor({ readable, writable }: ByteStream) {
    this.reader = readable.getReader();
    this.writer = writable.getWriter();
  }

  /** Queues a frame at once, and resolves when there is room for more. `payload` must not change until then. */
  async write(kind: number, payload: Uint8Array = EMPTY): Promise<void> {
    const header = new Uint8Array(HEADER_SIZE);
    header[0] = kind;
    new DataView(header.buffer).setUint32(1, payload.length);
    const pieces = payload.length <= MAX_JOINED ? [concat([header, payload])] : [header, payload];
    await Promise.all(pieces.map((piece) => this.writer.write(piece)));
  }

  /** Gives `undefined` if the peer has closed its end. */
  async header(): Promise<Header | undefined> {
    if (!(await this.fill())) return undefined;
    const header = await this.read(HEADER_SIZE);
    const view = new DataView(header.buffer, header.byteOffset);
    return { kind: view.getUint8(0), length: view.getUint32(1) };
  }

  /** A frame's whole payload, which may have `limit` bytes. */
  async payload({ length }: Header, limit: number): Promise<Uint8Array> {
    if (length > limit) throw violation(`a frame announces ${length} B`);
    return this.read(length);
  }

  /** From one byte to `most`, as soon as there are any. */
  async some(most: number): Promise<Uint8Array> {
    if (!(await this.fill())) throw violation('the stream ended within a frame');
    const piece = this.rest.subarray(0, most);
    this.rest = this.rest.subarray(piece.length);
    return piece;
  }

  /** Ends this end's direction, after what is queued. A failure shows at the reader too. */
  close(): void {
    this.writer.close().catch(() => {});
  }

  /** Ends both directions, and drops what they hold. */
  reset(): void {
    this.writer.abort().catch(() => {});
    this.reader.cancel().catch(() => {});
  }

  private async read(length: number): Promise<Uint8Array> {
    const pieces = new ByteQueue();
    while (pieces.length < length) pieces.keep(await this.some(length - pieces.length));
    return length === 0 ? EMPTY : pieces.take(length);
  }

  private async fill(): Promise<boolean> {
    while (this.rest.length === 0) {
      const { done, value } = await this.reader.read();
      if (done) return false;
      this.rest = value;
    }
    return true;
  }
}
