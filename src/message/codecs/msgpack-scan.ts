import { concat, view } from '../../platform/bytes.js';
import { cannotDecode } from './failures.js';
import { BIGINT_TYPE } from './msgpack-extensions.js';
import { excess, type StructureLimits } from './structured.js';

const UINT64 = 0xcf;
const INT64 = 0xd3;
const EXT8 = 0xc7;

/** How the item that a byte from 0xc0 to 0xdf begins goes on. */
interface Layout {
  /** The width of the count that follows. */
  readonly width: number;
  /** What is counted: bytes (0), items (1) or pairs (2). */
  readonly items: number;
  /** Further bytes. */
  readonly extra: number;
  /** Whether decoding it makes an object. */
  readonly object: boolean;
}

const fixed = (extra: number): Layout => ({ width: 0, items: 0, extra, object: false });
const LAYOUTS: readonly Layout[] = [
  ...[0, 0, 0, 0].map(fixed), // nil, unused, false, true
  ...[1, 2, 4].map((width) => ({ width, items: 0, extra: 0, object: true })), // bin
  ...[1, 2, 4].map((width) => ({ width, items: 0, extra: 1, object: true })), // ext
  ...[4, 8, 1, 2, 4, 8, 1, 2, 4, 8].map(fixed), // float, uint, int
  ...[1, 2, 4, 8, 16].map((size) => ({ width: 0, items: 0, extra: 1 + size, object: true })), // fixext
  ...[1, 2, 4].map((width) => ({ width, items: 0, extra: 0, object: false })), // str
  ...[2, 4].map((width) => ({ width, items: 1, extra: 0, object: true })), // array
  ...[2, 4].map((width) => ({ width, items: 2, extra: 0, object: true })), // map
];

/**
 * Walks one value without building it, and throws if it is past the limits or cut short; the library would allocate
 * an array of any announced length. Returns the bytes to decode, in which a 64-bit integer that no number can hold
 * has become a bigint.
 */
export function scan(bytes: Uint8Array, limits: StructureLimits): Uint8Array {
  const outer: number[] = [];
  let unsafe: number[] | undefined;
  let left = 1;
  let objects = 0;
  let offset = 0;
  while (left > 0) {
    if (offset >= bytes.length) throw cannotDecode([], 'is cut short');
    const head = bytes[offset++] as number;
    let items = -1;
    left--;
    if (head >= 0x80 && head < 0xa0) items = (head & 0x0f) * (head < 0x90 ? 2 : 1);
    else if (head >= 0xa0 && head < 0xc0) offset += head & 0x1f;
    else if (head >= 0xc0 && head < 0xe0) {
      const layout = LAYOUTS[head - 0xc0] as Layout;
      if ((head === UINT64 || head === INT64) && isUnsafe(bytes, offset, head)) {
        unsafe ??= [];
        unsafe.push(offset - 1);
      }
      let count = 0;
      for (let index = 0; index < layout.width; index++) count = count * 256 + (bytes[offset++] ?? 0);
      if (layout.items > 0) items = count * layout.items;
      else offset += count + layout.extra;
      if (layout.object && layout.items === 0) objects++;
    }
    if (items >= 0) {
      objects++;
      outer.push(left);
      left = items;
    }
    const problem = excess(objects, outer.length, limits);
    if (problem) throw cannotDecode([], problem);
    while (left === 0 && outer.length > 0) left = outer.pop() as number;
  }
  return unsafe ? withBigints(bytes, unsafe) : bytes;
}

function isUnsafe(bytes: Uint8Array, offset: number, head: number): boolean {
  if (offset + 8 > bytes.length) return false;
  const word = new DataView(bytes.buffer, bytes.byteOffset + offset, 8);
  return !Number.isSafeInteger(Number(head === INT64 ? word.getBigInt64(0) : word.getBigUint64(0)));
}

function withBigints(bytes: Uint8Array, offsets: readonly number[]): Uint8Array {
  const positive = Uint8Array.of(EXT8, 9, BIGINT_TYPE, 0);
  const negative = Uint8Array.of(EXT8, 9, BIGINT_TYPE, 0xff);
  const pieces: Uint8Array[] = [];
  let start = 0;
  for (const offset of offsets) {
    const isNegative = bytes[offset] === INT64 && (bytes[offset + 1] as number) > 0x7f;
    pieces.push(view(bytes, start, offset), isNegative ? negative : positive);
    start = offset + 1;
  }
  return concat([...pieces, view(bytes, start)]);
}
