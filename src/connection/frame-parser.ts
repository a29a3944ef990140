import { MAX_MESSAGE_SIZE } from '../node/limits.js';
import { EMPTY, view } from '../platform/bytes.js';
import { protocolError } from './protocol-error.js';
import { SplitBody } from './split-body.js';

/** A header's numbers are below 2^35: five bytes of LEB128. */
const MAX_SCALE = 2 ** 28;

/**
 * Cuts a lane into frames: `tag id length body`, where the first three are LEB128 numbers. A body that lies in one
 * chunk is handed over in place.
 */
export abstract class FrameParser {
  /** Whether the latest `consume` kept and handed over no part of its chunk. */
  copied = false;

  /** Which of the header's three numbers is being read, or 3 in the body. */
  private field = 0;
  private number = 0;
  private scale = 1;
  private tag = 0;
  private id = 0;
  private bodyLeft = 0;
  private wanted = false;
  private body: SplitBody | undefined;

  /** The bytes of the frame that is not yet whole. */
  get buffered(): number {
    return this.body?.size ?? 0;
  }

  /** Parses as much of `chunk` as is accepted, and returns how much that was. */
  consume(chunk: Uint8Array): number {
    this.copied = true;
    let offset = 0;
    while (offset < chunk.length) {
      if (this.field === 0 && this.scale === 1 && !this.accepts()) break;
      if (this.field < 3) offset = this.readHeader(chunk, offset);
      if (this.field === 3) offset = this.readBody(chunk, offset);
    }
    return offset;
  }

  /** Whether to begin another frame. */
  protected abstract accepts(): boolean;

  /** A header is whole. Returns whether to keep the body; if not, it is skipped as it comes. */
  protected abstract wants(tag: number, id: number, length: number): boolean;

  /** A wanted frame is whole. */
  protected abstract frame(tag: number, id: number, body: Uint8Array): void;

  private readHeader(chunk: Uint8Array, start: number): number {
    let offset = start;
    while (offset < chunk.length) {
      const byte = chunk[offset++] as number;
      const number = this.number + (byte & 0x7f) * this.scale;
      if (byte > 0x7f) {
        if (this.scale === MAX_SCALE) throw protocolError('a number in a lane runs past five bytes');
        this.number = number;
        this.scale *= 0x80;
        continue;
      }
      this.number = 0;
      this.scale = 1;
      const field = this.field++;
      if (field === 0) this.tag = number;
      else if (field === 1) this.id = number;
      else {
        if (number > MAX_MESSAGE_SIZE) throw protocolError(`a message announces ${number} B`);
        this.bodyLeft = number;
        this.wanted = this.wants(this.tag, this.id, number);
        break;
      }
    }
    return offset;
  }

  private readBody(chunk: Uint8Array, offset: number): number {
    const end = Math.min(chunk.length, offset + this.bodyLeft);
    this.bodyLeft -= end - offset;
    if (this.bodyLeft === 0) this.field = 0;
    if (!this.wanted) return end;

    const piece = end === offset ? EMPTY : view(chunk, offset, end);
    if (this.bodyLeft === 0 && !this.body) {
      this.copied = false;
      this.frame(this.tag, this.id, piece);
      return end;
    }
    const body = this.body ?? new SplitBody(piece.length + this.bodyLeft);
    if (body.add(piece)) this.copied = false;
    this.body = this.bodyLeft > 0 ? body : undefined;
    if (!this.body) this.frame(this.tag, this.id, body.bytes);
    return end;
  }
}
