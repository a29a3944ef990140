import { LIST, MAX_SHORT, STRING } from './rlp-reader.js';

/** How many bytes a whole number takes, big-endian and with no leading zeros. */
function sizeOf(value: number): number {
  let size = 0;
  for (let rest = value; rest >= 1; rest /= 256) size++;
  return size;
}

function putNumber(bytes: Uint8Array, at: number, size: number, value: number): void {
  for (let index = size - 1, rest = value; index >= 0; index--, rest = Math.floor(rest / 256)) {
    bytes[at + index] = rest % 256;
  }
}

/** The size of the header before this much content. */
export function headerSize(length: number): number {
  return length > MAX_SHORT ? 1 + sizeOf(length) : 1;
}

/** Writes the header of a `STRING` or a `LIST`. */
export function putHeader(bytes: Uint8Array, at: number, kind: number, length: number): void {
  const extra = headerSize(length) - 1;
  bytes[at] = kind + (extra === 0 ? length : MAX_SHORT + extra);
  putNumber(bytes, at + 1, extra, length);
}

/** Writes RLP into a buffer that grows. */
export class RlpWriter {
  length = 0;
  private bytes = Buffer.allocUnsafe(128);

  /** What was written, as a view. */
  get result(): Uint8Array {
    return new Uint8Array(this.bytes.buffer, this.bytes.byteOffset, this.length);
  }

  string(content: Uint8Array): void {
    if (content.length !== 1 || (content[0] as number) >= STRING) {
      const at = this.claim(headerSize(content.length), content.length);
      putHeader(this.bytes, at, STRING, content.length);
    }
    this.raw(content);
  }

  /** A safe integer of 0 or more. */
  number(value: number): void {
    const bare = value > 0 && value < STRING;
    const size = bare ? 0 : sizeOf(value);
    const at = this.claim(1 + size);
    this.bytes[at] = bare ? value : STRING + size;
    putNumber(this.bytes, at + 1, size, value);
  }

  raw(encoded: Uint8Array): void {
    const at = this.claim(encoded.length);
    this.bytes.set(encoded, at);
  }

  /** Begins a list. Returns what `leave` needs. */
  enter(): number {
    return this.claim(1);
  }

  /** Ends a list, and moves its content up if the header needs more than the one byte that it was given. */
  leave(start: number): void {
    const length = this.length - start - 1;
    const extra = headerSize(length) - 1;
    if (extra > 0) {
      const end = this.claim(extra);
      this.bytes.copyWithin(start + 1 + extra, start + 1, end);
    }
    putHeader(this.bytes, start, LIST, length);
  }

  /** Returns where the next `size` bytes go. It may replace `bytes`. */
  private claim(size: number, soon = 0): number {
    const at = this.length;
    this.length += size;
    if (this.length + soon > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length + soon + 32, this.bytes.length * 2));
      this.bytes.copy(larger, 0, 0, at);
      this.bytes = larger;
    }
    return at;
  }
}
