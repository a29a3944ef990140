/**
 * A fast path for what most messages are: a little plain data. The general path walks a value twice, once to check it
 * and once in the library. This writes the same bytes in one walk, and gives up at the first thing that needs a second
 * look.
 */

import { allocate } from '#platform';
import type { StructureLimits } from './structured.js';

/** It gives up on a larger value, which bounds the work that is then done twice. */
const MAX_SIZE = 1024;
/** A number, or the head of a string or container, takes at most this. */
const MAX_HEAD = 9;
/** Up to this size, a loop copies sooner than a view is made. */
const LOOPED = 96;

const scratch = new Uint8Array(MAX_SIZE + MAX_HEAD);
const numbers = new DataView(scratch.buffer);
let end = 0;
let objectsLeft = 0;
/** A getter may encode another value in the middle of this one. */
let busy = false;

/** The value's bytes, or `undefined` if it is for the general path. */
export function quickEncode(value: unknown, limits: StructureLimits): Uint8Array | undefined {
  if (busy) return undefined;
  busy = true;
  end = 0;
  objectsLeft = limits.maxObjects;
  try {
    return write(value, limits.maxDepth) ? written() : undefined;
  } catch {
    // A getter threw. The general path says which.
    return undefined;
  } finally {
    busy = false;
  }
}

function written(): Uint8Array {
  const bytes = allocate(end);
  if (end > LOOPED) bytes.set(scratch.subarray(0, end));
  else for (let index = 0; index < end; index++) bytes[index] = scratch[index] as number;
  return bytes;
}

function write(value: unknown, depthLeft: number): boolean {
  if (end > MAX_SIZE) return false;
  if (typeof value === 'string') return writeAscii(value);
  if (typeof value === 'number') return writeNumber(value);
  if (typeof value === 'boolean' || value === null) {
    scratch[end++] = value === null ? 0xc0 : value ? 0xc3 : 0xc2;
    return true;
  }
  if (typeof value !== 'object' || depthLeft === 0 || objectsLeft-- === 0) return false;
  if (Array.isArray(value)) return writeArray(value, depthLeft - 1);
  // Its prototype shows it to be a plain object.
  return Object.getPrototypeOf(value) === Object.prototype && writeMap(value as Record<string, unknown>, depthLeft - 1);
}

function writeArray(items: unknown[], depthLeft: number): boolean {
  const { length } = items;
  if (!writeCount(length, 0x90, 0xdc)) return false;
  for (let index = 0; index < length; index++) if (!write(items[index], depthLeft)) return false;
  return true;
}

function writeMap(fields: Record<string, unknown>, depthLeft: number): boolean {
  const keys = Object.keys(fields);
  if (!writeCount(keys.length, 0x80, 0xde)) return false;
  for (const key of keys) if (key === '__proto__' || !writeAscii(key) || !write(fields[key], depthLeft)) return false;
  return true;
}

function writeCount(count: number, fixed: number, wide: number): boolean {
  if (count < 16) scratch[end++] = fixed | count;
  else writeInteger(wide, count, 2);
  return count <= MAX_SIZE;
}

function writeAscii(text: string): boolean {
  const { length } = text;
  if (length > 0xff || end + length > MAX_SIZE) return false;
  if (length < 32) scratch[end++] = 0xa0 | length;
  else writeInteger(0xd9, length, 1);
  const start = end;
  let bits = 0;
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    bits |= code;
    scratch[start + index] = code;
  }
  end = start + length;
  return bits < 0x80;
}

function writeNumber(value: number): boolean {
  if (!Number.isSafeInteger(value)) {
    scratch[end] = 0xcb;
    numbers.setFloat64(end + 1, value);
    end += 9;
  } else if (value >= -32 && value < 0x80) {
    scratch[end++] = value;
  } else {
    const order = widthOrder(value > 0 ? value : -2 * value - 1);
    writeInteger((value > 0 ? 0xcc : 0xd0) + order, value, 1 << order);
  }
  return !Object.is(value, -0);
}

/** 0 to 3, for a magnitude that needs 1, 2, 4 or 8 bytes. */
function widthOrder(magnitude: number): number {
  if (magnitude < 2 ** 16) return magnitude < 2 ** 8 ? 0 : 1;
  return magnitude < 2 ** 32 ? 2 : 3;
}

function writeInteger(head: number, value: number, width: number): void {
  scratch[end++] = head;
  if (width === 1) scratch[end] = value;
  else if (width === 2) numbers.setUint16(end, value);
  else numbers.setUint32(end + width - 4, value);
  if (width === 8) numbers.setUint32(end, Math.floor(value / 2 ** 32));
  end += width;
}
