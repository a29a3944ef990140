/**
 * The fast path's other half: reads a little plain data in one walk, where the general path scans it and then calls the
 * library. It reports no fault. Whatever is unusual or wrong, it leaves to the general path.
 */

import { isIndex } from './msgpack-index-keys.js';
import type { StructureLimits } from './structured.js';

/** It takes no larger input, which bounds the work that may be done twice. */
const MAX_SIZE = 1024;
/** A longer string is made sooner by the library. */
const MAX_STRING = 64;
/** How many names of fields are remembered: a power of two. */
const NAMES = 512;

/** Names of fields by a hash of their bytes. A string that has been a name before need not be looked up again. */
const names = new Array<string>(NAMES).fill('');
/** By length, so that one call makes a flat string. */
const codes = Array.from({ length: MAX_STRING + 1 }, (_, length) => new Array<number>(length).fill(0));
const floatBytes = new Uint8Array(8);
const float = new DataView(floatBytes.buffer);

let offset = 0;
let objectsLeft = 0;

/** The value, or `undefined` if the bytes are for the general path. So it is with each function below. */
export function quickDecode(bytes: Uint8Array, limits: StructureLimits): unknown {
  if (bytes.length > MAX_SIZE) return undefined;
  offset = 0;
  objectsLeft = limits.maxObjects;
  const value = read(bytes, limits.maxDepth);
  // An item that is cut short is read as if zeros followed, and found out here.
  return offset === bytes.length ? value : undefined;
}

function read(bytes: Uint8Array, depthLeft: number): unknown {
  if (offset >= bytes.length) return undefined;
  const head = bytes[offset++] as number;
  if (head < 0x80) return head;
  if (head >= 0xe0) return head - 0x100;
  if (head < 0x90) return readMap(bytes, head & 0x0f, depthLeft);
  if (head < 0xa0) return readArray(bytes, head & 0x0f, depthLeft);
  if (head < 0xc0) return readAscii(bytes, head & 0x1f);
  if (head === 0xc0) return null;
  if (head === 0xc2 || head === 0xc3) return head === 0xc3;
  if (head === 0xcb) return readFloat(bytes);
  if (head >= 0xcc && head <= 0xcf) return safe(readUnsigned(bytes, 1 << (head - 0xcc)));
  if (head >= 0xd0 && head <= 0xd2) {
    const width = 1 << (head - 0xd0);
    return (readUnsigned(bytes, width) << (32 - 8 * width)) >> (32 - 8 * width);
  }
  if (head === 0xd9) return readAscii(bytes, readUnsigned(bytes, 1));
  if (head === 0xdc) return readArray(bytes, readUnsigned(bytes, 2), depthLeft);
  return head === 0xde ? readMap(bytes, readUnsigned(bytes, 2), depthLeft) : undefined;
}

function readArray(bytes: Uint8Array, length: number, depthLeft: number): unknown[] | undefined {
  if (depthLeft === 0 || objectsLeft-- === 0) return undefined;
  const items: unknown[] = [];
  while (items.length < length) {
    const item = read(bytes, depthLeft - 1);
    if (item === undefined) return undefined;
    items.push(item);
  }
  return items;
}

function readMap(bytes: Uint8Array, size: number, depthLeft: number): object | undefined {
  if (depthLeft === 0 || objectsLeft-- === 0) return undefined;
  const fields: Record<string, unknown> = {};
  for (let index = 0; index < size; index++) {
    const name = readName(bytes);
    if (name === undefined) return undefined;
    const field = read(bytes, depthLeft - 1);
    if (field === undefined) return undefined;
    fields[name] = field;
  }
  return fields;
}

function readName(bytes: Uint8Array): string | undefined {
  const length = (bytes[offset++] ?? 0) - 0xa0;
  if (length < 0 || length > 0x1f || offset + length > bytes.length) return undefined;
  let hash = length;
  for (let index = 0; index < length; index++) hash = (hash * 31 + (bytes[offset + index] as number)) & (NAMES - 1);
  const known = names[hash] as string;
  let same = known.length === length;
  for (let index = 0; same && index < length; index++) same = known.charCodeAt(index) === bytes[offset + index];
  if (same) {
    offset += length;
    return known;
  }
  const name = readAscii(bytes, length);
  if (name === undefined || name === '__proto__' || isIndex(name)) return undefined;
  names[hash] = name;
  return name;
}

function readAscii(bytes: Uint8Array, length: number): string | undefined {
  const units = length <= MAX_STRING ? codes[length] : undefined;
  if (!units) return undefined;
  for (let index = 0; index < length; index++) {
    const code = bytes[offset++] ?? 0;
    if (code > 0x7f) return undefined;
    units[index] = code;
  }
  return String.fromCharCode.apply(undefined, units);
}

function readFloat(bytes: Uint8Array): number {
  for (let index = 0; index < 8; index++) floatBytes[index] = bytes[offset++] ?? 0;
  return float.getFloat64(0);
}

function readUnsigned(bytes: Uint8Array, width: number): number {
  let value = 0;
  for (let index = 0; index < width; index++) value = value * 256 + (bytes[offset++] ?? 0);
  return value;
}

function safe(integer: number): number | undefined {
  return integer <= Number.MAX_SAFE_INTEGER ? integer : undefined;
}
