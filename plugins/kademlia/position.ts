/** Positions are numbers of this many bits, and the distance between two is their XOR. */
export const BITS = 256;
export const POSITION_SIZE = BITS / 8;
/** As many bits as a number holds without being allocated. */
const PREFIX_BITS = 30;
const PREFIX_SHIFT = BigInt(BITS - PREFIX_BITS);

/** Anything that has a place among the positions. */
export interface Positioned {
  readonly position: bigint;
}

/** A view of a small array would move it off the heap, into a buffer that the collector must track. So it is copied here. */
const scratch = new Uint8Array(POSITION_SIZE);
const view = new DataView(scratch.buffer);

/** Reads 32 big-endian bytes. */
export function toPosition(bytes: Uint8Array): bigint {
  scratch.set(bytes);
  const high = (view.getBigUint64(0) << 64n) | view.getBigUint64(8);
  return (high << 128n) | (view.getBigUint64(16) << 64n) | view.getBigUint64(24);
}

/** Writes 32 big-endian bytes. */
export function fromPosition(position: bigint): Uint8Array {
  for (let offset = POSITION_SIZE - 8, rest = position; offset >= 0; offset -= 8, rest >>= 64n) {
    view.setBigUint64(offset, rest);
  }
  return scratch.slice();
}

/** The highest bits. They settle nearly every comparison of distances, and unlike a `bigint` cost nothing to work with. */
export function prefixOf(position: bigint): number {
  return Number(position >> PREFIX_SHIFT) | 0;
}

/** The index of the highest bit in which two positions differ, or -1 if they are equal. */
export function heightBetween(a: bigint, b: bigint): number {
  const distance = a ^ b;
  if (distance === 0n) return -1;
  // The conversion rounds, so the logarithm is only a place to start.
  let height = Math.floor(Math.log2(Number(distance))) + 1;
  while (distance >> BigInt(height) === 0n) height--;
  return height;
}

/** A position at `height` from `origin`. Its lower bits come from `noise`. */
export function positionAt(origin: bigint, height: number, noise: bigint): bigint {
  return origin ^ (1n << BigInt(height)) ^ BigInt.asUintN(height, noise);
}

/** A comparison for `sort` that puts the nearest to `target` first. */
export function nearestTo(target: bigint): (a: Positioned, b: Positioned) => number {
  return (a, b) => ((a.position ^ target) < (b.position ^ target) ? -1 : 1);
}
