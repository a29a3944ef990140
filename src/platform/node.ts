/** The platform on Node. `browser.ts` exports the same names, and `#platform` picks between them. */

import { randomFillSync } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { createRequire } from 'node:module';
import { markAsUntransferable } from 'node:worker_threads';
import type { CreateKeyOptions, DataDirectory, KeyPair, ReadKeyOptions } from './disk.js';

export { cryptography } from './node-cryptography.js';
export { datagrams } from './node-datagrams.js';
export { defaultSink } from './pino-sink.js';

// What a plain node never uses is loaded on first use, to keep its start short.
const zlib = () => process.getBuiltinModule('node:zlib');

export async function openDataDirectory(path: string, options: CreateKeyOptions): Promise<DataDirectory> {
  return (await import('./data-directory.js')).openDataDirectory(path, options);
}

export async function readKeyFile(path: string, options?: ReadKeyOptions): Promise<KeyPair | undefined> {
  return (await import('./key-file.js')).readKeyFile(path, options);
}

export async function createKeyFile(path: string, options?: CreateKeyOptions): Promise<KeyPair> {
  return (await import('./key-file.js')).createKeyFile(path, options);
}

/** Small arrays are cut from a pool, as `Buffer.allocUnsafe` does it, but without making a `Buffer` for each. */
const POOL_SIZE = 8192;
let pool: ArrayBufferLike = new ArrayBuffer(0);
let poolUsed = Number.POSITIVE_INFINITY;

/** `size` bytes that are not zeroed, and may share their buffer with others. The caller fills them all. */
export function allocate(size: number): Uint8Array {
  if (size >= POOL_SIZE / 2) return new Uint8Array(Buffer.allocUnsafeSlow(size).buffer, 0, size);
  if (poolUsed + size > POOL_SIZE) {
    pool = Buffer.allocUnsafeSlow(POOL_SIZE).buffer;
    // A user who hands a message's buffer to a worker must not take its neighbours along.
    markAsUntransferable(pool);
    poolUsed = 0;
  }
  const bytes = new Uint8Array(pool, poolUsed, size);
  poolUsed += (size + 7) & ~7;
  return bytes;
}

export function randomBytes(length: number): Uint8Array {
  return randomFillSync(new Uint8Array(length));
}

/** Raw DEFLATE at the fastest level, since it runs on the event loop. */
export function deflate(bytes: Uint8Array): Uint8Array {
  return trimmed(zlib().deflateRawSync(bytes, { level: 1 }));
}

/** Undoes `deflate`. Throws as soon as the output would pass `maxSize`. */
export function inflate(bytes: Uint8Array, maxSize: number): Uint8Array {
  return trimmed(zlib().inflateRawSync(bytes, { maxOutputLength: Math.max(1, maxSize) }));
}

/** zlib gives a short result as a view of its whole working buffer, of 16 KiB or more, which no limit would count. */
function trimmed(result: Uint8Array): Uint8Array {
  if (result.length === result.buffer.byteLength) return result;
  const copy = allocate(result.length);
  copy.set(result);
  return copy;
}

const settled = Promise.resolve();

/** A `nextTick` made from inside a microtask runs once all microtasks have, so it outlasts a loop of awaits. */
export function endOfTick(callback: () => void): void {
  settled.then(() => process.nextTick(callback));
}

export function nextTurn(callback: () => void): void {
  setImmediate(callback);
}

/** A controller whose signal may have any number of listeners, without Node taking that for a leak. */
export function sharedAbortController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

export function environmentVariable(name: string): string | undefined {
  return process.env[name];
}

/** For a class with inversify's decorators on a node with no container. Whoever wrote those has loaded it already. */
export function loadInversify(): typeof import('inversify') {
  try {
    return createRequire(import.meta.url)('inversify');
  } catch (cause) {
    const advice = "In a bundle, give the node the option 'container', if only a new Container()";
    throw new Error(`it has inversify's decorators, and inversify cannot be loaded. ${advice}.`, { cause });
  }
}
