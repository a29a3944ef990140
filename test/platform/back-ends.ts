import { cryptography as noble } from '../../src/platform/noble-cryptography.js';
import { cryptography as node } from '../../src/platform/node-cryptography.js';

export { noble, node };

/** Both back ends, as rows for `describe.each`. */
export const BACK_ENDS = Object.entries({ node, noble });

/** `bytes` in pieces of these sizes, in turn. */
export function cut(bytes: Uint8Array, sizes: readonly number[]): Uint8Array[] {
  const pieces: Uint8Array[] = [];
  for (let at = 0; at < bytes.length; ) {
    const size = sizes[pieces.length % sizes.length];
    pieces.push(bytes.subarray(at, at + size));
    at += size;
  }
  return pieces;
}

/** A copy with one bit changed. `bit` wraps around. */
export function flip(bytes: Uint8Array, bit: number): Uint8Array {
  const copy = new Uint8Array(bytes);
  copy[(bit >> 3) % copy.length] ^= 1 << (bit & 7);
  return copy;
}
