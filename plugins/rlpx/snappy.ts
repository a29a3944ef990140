/**
 * Snappy's block format. snappyjs compresses, but does not inflate here: it never compares its output with the stated
 * size, and a literal with a length of 2³¹ or more can send it round in a loop for ever.
 */

import snappy from 'snappyjs';

/** Up to this size a payload goes as one literal. Frames are padded, so a search would save little or nothing. */
const MAX_LITERAL = 127;
/** A literal's length, less one, is in its tag if it is below this. */
const LONG_LITERAL = 60;
/** Three bytes can stand for 64, and no fewer for more. */
const MAX_RATIO = 22;
/** From this length on, a call beats a loop. */
const BULK = 48;

/** The most that `size` bytes can take once compressed. */
export function compressedBound(size: number): number {
  return 32 + size + Math.floor(size / 6);
}

/** The result has a buffer of its own, so that it pins no more than its length while it is queued. */
export function compress(plain: Uint8Array): Uint8Array {
  const { length } = plain;
  if (length === 0) return Uint8Array.of(0);
  // Of a Buffer, snappyjs would return a view of its whole working space.
  if (length > MAX_LITERAL) return snappy.compress(new Uint8Array(plain.buffer, plain.byteOffset, length));
  const start = length > LONG_LITERAL ? 3 : 2;
  const packed = new Uint8Array(start + length);
  packed[0] = length;
  packed[1] = Math.min(length - 1, LONG_LITERAL) << 2;
  if (length > LONG_LITERAL) packed[2] = length - 1;
  packed.set(plain, start);
  return packed;
}

/** The size that `packed` says it inflates to. */
function inflatedSize(packed: Uint8Array): number {
  let size = 0;
  for (let at = 0; at < Math.min(5, packed.length); at++) {
    const byte = packed[at] as number;
    size += (byte & 0x7f) * 128 ** at;
    if (byte < 0x80) return size;
  }
  throw malformed();
}

/** Throws, before it takes any memory, if the result would be over `maxSize`. It never writes past the stated size. */
export function inflate(packed: Uint8Array, maxSize: number): Uint8Array {
  const size = inflatedSize(packed);
  if (size > maxSize) throw new Error(`a message would inflate to ${size} bytes, over the limit of ${maxSize}`);
  if (size > packed.length * MAX_RATIO) throw malformed();
  const plain = new Uint8Array(size);

  let at = 1;
  while ((packed[at - 1] as number) >= 0x80) at++;
  let out = 0;
  while (at < packed.length) {
    const tag = packed[at++] as number;
    const kind = tag & 3;
    const upper = tag >> 2;
    const extra = kind === 0 ? Math.max(0, upper + 1 - LONG_LITERAL) : kind === 3 ? 4 : kind;
    if (at + extra > packed.length) throw malformed();
    let number = 0;
    for (let index = extra - 1; index >= 0; index--) number = number * 256 + (packed[at + index] as number);
    at += extra;

    if (kind === 0) {
      const length = (extra === 0 ? upper : number) + 1;
      if (length > packed.length - at || length > size - out) throw malformed();
      if (length >= BULK) plain.set(packed.subarray(at, at + length), out);
      else for (let index = 0; index < length; index++) plain[out + index] = packed[at + index] as number;
      at += length;
      out += length;
    } else {
      const end = out + (kind === 1 ? (upper & 7) + 4 : upper + 1);
      const back = kind === 1 ? number + ((upper >> 3) << 8) : number;
      if (back === 0 || back > out || end > size) throw malformed();
      for (; out < end; out++) plain[out] = plain[out - back] as number;
    }
  }
  if (out < size) throw malformed();
  return plain;
}

function malformed(): Error {
  return new Error('a message is not valid snappy');
}
