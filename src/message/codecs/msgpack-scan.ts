import { concat, view } from '../../platform/bytes.js';
import { cannotDecode } from './failures.js';
import { EXTENSION } from './msgpack-extensions.js';
import { excess, type StructureLimits } from './structured.js';

const UINT64 = 0xcf;
const INT64 = 0xd3;
const EXT8 = 0xc7;
const EXT32 = 0xc9;
/** The library drops the byte-order mark from a string of more bytes than this. */
const MAX_INTACT_STRING = 200;

/** How the item that a byte from 0xc0 to 0xdf begins goes on. */
interface Layout {
  readonly kind: 'scalar' | 'bin' | 'ext' | 'str' | 'array' | 'map';
  /** The width of the count that follows. */
  readonly width: number;
  /** Bytes beyond those counted. */
  readonly extra: number;
}

const layout = (kind: Layout['kind'], width: number, extra: number): Layout => ({ kind, width, extra });
const LAYOUTS: readonly Layout[] = [
  ...[0, 0, 0, 0].map((size) => layout('scalar', 0, size)), // nil, unused, false, true
  ...[1, 2, 4].map((width) => layout('bin', width, 0)),
  ...[1, 2, 4].map((width) => layout('ext', width, 1)),
  ...[4, 8, 1, 2, 4, 8, 1, 2, 4, 8].map((size) => layout('scalar', 0, size)), // float, uint, int
  ...[1, 2, 4, 8, 16].map((size) => layout('ext', 0, 1 + size)),
  ...[1, 2, 4].map((width) => layout('str', width, 0)),
  ...[2, 4].map((width) => layout('array', width, 0)),
  ...[2, 4].map((width) => layout('map', width, 0)),
];

/** A header to put in place of `bytes[start..end]`, which makes an extension of an item that the library misreads. */
interface Patch {
  readonly start: number;
  readonly end: number;
  readonly header: Uint8Array;
}

const POSITIVE_BIGINT = Uint8Array.of(EXT8, 9, EXTENSION.bigint, 0);
const NEGATIVE_BIGINT = Uint8Array.of(EXT8, 9, EXTENSION.bigint, 0xff);

/** How many items are left at each outer depth. One scan ends before the next begins, so they share it. */
const outer: number[] = [];

/** What a scan found. */
export interface Scan {
  /** The bytes to decode. */
  readonly bytes: Uint8Array;
  readonly hasCollections: boolean;
}

/**
 * Walks one value without building it, and throws if it is past the limits or cut short. No input is too small to need
 * this, since the library allocates an array of any length that five bytes announce.
 */
export function scan(bytes: Uint8Array, limits: StructureLimits): Scan {
  let patches: Patch[] | undefined;
  let hasCollections = false;
  let objects = 0;
  let depth = 0;
  let offset = 0;
  for (let left = 1; left > 0 || depth > 0; ) {
    if (left === 0) {
      left = outer[--depth] as number;
      continue;
    }
    if (offset >= bytes.length) throw cannotDecode([], 'is cut short');
    const start = offset++;
    const head = bytes[start] as number;
    left--;
    if (head < 0x80 || head >= 0xe0) continue;
    if (head >= 0xa0 && head < 0xc0) {
      offset += head & 0x1f;
      continue;
    }

    let items = -1;
    if (head < 0xa0) {
      items = (head & 0x0f) * (head < 0x90 ? 2 : 1);
    } else {
      const { kind, width, extra } = LAYOUTS[head - 0xc0] as Layout;
      const count = readUint(bytes, offset, width);
      const body = offset + width;
      if (kind === 'array' || kind === 'map') items = kind === 'map' ? count * 2 : count;
      offset = items < 0 ? body + count + extra : body;
      if (kind === 'ext' && bytes[body] === EXTENSION.tag) hasCollections = true;
      const header = kind === 'str' ? markedString(bytes, body, count) : unsafeInteger(bytes, head, body);
      if (header) {
        patches ??= [];
        patches.push({ start, end: body, header });
      }
      if (kind === 'str' || (kind === 'scalar' && !header)) continue;
    }
    if (items >= 0) {
      outer[depth++] = left;
      left = items;
    }
    const problem = excess(++objects, depth, limits);
    if (problem) throw cannotDecode([], problem);
  }
  if (offset > bytes.length) throw cannotDecode([], 'is cut short');
  if (offset < bytes.length) throw cannotDecode([], `has ${bytes.length - offset} B after its end`);
  return { bytes: patches ? patched(bytes, patches) : bytes, hasCollections };
}

function readUint(bytes: Uint8Array, offset: number, width: number): number {
  let value = 0;
  for (let index = 0; index < width; index++) value = value * 256 + (bytes[offset + index] ?? 0);
  return value;
}

/** The new header of a 64-bit integer that no number can hold. */
function unsafeInteger(bytes: Uint8Array, head: number, body: number): Uint8Array | undefined {
  if (head !== UINT64 && head !== INT64) return undefined;
  const high = head === INT64 ? readUint(bytes, body, 4) | 0 : readUint(bytes, body, 4);
  if (Number.isSafeInteger(high * 2 ** 32 + readUint(bytes, body + 4, 4))) return undefined;
  return high < 0 ? NEGATIVE_BIGINT : POSITIVE_BIGINT;
}

/** The new header of a long string that starts with a byte-order mark. */
function markedString(bytes: Uint8Array, body: number, size: number): Uint8Array | undefined {
  if (size <= MAX_INTACT_STRING || readUint(bytes, body, 3) !== 0xefbbbf) return undefined;
  return Uint8Array.of(EXT32, size >>> 24, size >>> 16, size >>> 8, size, EXTENSION.utf8);
}

function patched(bytes: Uint8Array, patches: readonly Patch[]): Uint8Array {
  const pieces: Uint8Array[] = [];
  let offset = 0;
  for (const { start, end, header } of patches) {
    pieces.push(view(bytes, offset, start), header);
    offset = end;
  }
  pieces.push(view(bytes, offset));
  return concat(pieces);
}
