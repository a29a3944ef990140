/**
 * SHA-256 and HMAC for the short inputs of a handshake, which makes twenty such calls. `createHash` and `createHmac`
 * each leave a native object and a buffer for the collector, which costs more than the hashing. `hash` leaves a string.
 */

import { createHash, createHmac, type Hash, type Hmac, hash } from 'node:crypto';
import { codesOf } from './characters.js';

const BLOCK_SIZE = 64;
const MAX_SHORT_INPUT = 512;

/** The input is joined here, and wiped after each call. */
const scratchBuffer = new ArrayBuffer(BLOCK_SIZE + MAX_SHORT_INPUT);
const scratch = new Uint8Array(scratchBuffer);

export function sha256(parts: readonly Uint8Array[]): Uint8Array {
  return areShortBytes(parts) ? hashAfter(0, parts) : streamed(createHash('sha256'), parts);
}

/** As RFC 2104 builds it. */
export function hmacSha256(key: Uint8Array, parts: readonly Uint8Array[]): Uint8Array {
  const short = key instanceof Uint8Array && key.length <= BLOCK_SIZE && areShortBytes(parts);
  if (!short) return streamed(createHmac('sha256', key), parts);
  return hashAfterKey(key, 0x5c, [hashAfterKey(key, 0x36, parts)]);
}

/** Anything but bytes would be copied as zeros, so it is left for Node to judge. */
function areShortBytes(parts: readonly Uint8Array[]): boolean {
  let length = 0;
  for (const part of parts) length += part instanceof Uint8Array ? part.length : Number.POSITIVE_INFINITY;
  return length <= MAX_SHORT_INPUT;
}

function hashAfterKey(key: Uint8Array, pad: number, parts: readonly Uint8Array[]): Uint8Array {
  scratch.fill(pad, key.length, BLOCK_SIZE);
  for (let index = 0; index < key.length; index++) scratch[index] = (key[index] as number) ^ pad;
  return hashAfter(BLOCK_SIZE, parts);
}

/** Hashes the first `start` bytes of the scratch, and then `parts`. */
function hashAfter(start: number, parts: readonly Uint8Array[]): Uint8Array {
  let end = start;
  for (const part of parts) {
    scratch.set(part, end);
    end += part.length;
  }
  const text = hash('sha256', new Uint8Array(scratchBuffer, 0, end), 'binary');
  scratch.fill(0, 0, end);
  return codesOf(text);
}

function streamed(state: Hash | Hmac, parts: readonly Uint8Array[]): Uint8Array {
  for (const part of parts) state.update(part);
  return new Uint8Array(state.digest());
}
