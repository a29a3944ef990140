import { allocate } from '#platform';

/** No bytes. */
export const EMPTY: Uint8Array = new Uint8Array(0);

/** A plain view of part of `bytes`. It is quicker than `subarray`, and never a `Buffer`. */
export function view(bytes: Uint8Array, start: number, end: number = bytes.length): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

/** The summed length of the pieces. */
export function totalLength(pieces: readonly Uint8Array[]): number {
  let length = 0;
  for (const piece of pieces) length += piece.length;
  return length;
}

/** A new array that holds the pieces one after another. */
export function concat(pieces: readonly Uint8Array[]): Uint8Array {
  const joined = allocate(totalLength(pieces));
  let offset = 0;
  for (const piece of pieces) {
    joined.set(piece, offset);
    offset += piece.length;
  }
  return joined;
}

/** Whether two arrays hold the same bytes. It does not run in constant time. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}
