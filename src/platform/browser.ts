/** The platform in browsers. `node.ts` says what each name is for. */

import { deflateSync, Inflate } from 'fflate';
import { PeerbusError } from '../node/errors.js';
import type { Datagrams } from './datagrams.js';
import type { Sink } from './logger.js';

export { cryptography } from './noble-cryptography.js';

/** The most that `getRandomValues` fills at once. */
const MAX_RANDOM = 65_536;
/** DEFLATE expands by about 1,000 at most, so a slice of this size overshoots a limit by about 1 MiB at most. */
const INFLATE_SLICE = 1024;
/**
 * Twice the largest stored block. fflate copies all unused input at each slice, so a long tail would cost its square.
 */
const MAX_IDLE_INPUT = 128 * 1024;

export const datagrams: Datagrams = {
  bind: () => Promise.reject(new PeerbusError('UNSUPPORTED', 'A browser has no UDP.')),
  resolve: async () => [],
};

export function allocate(size: number): Uint8Array {
  return new Uint8Array(size);
}

export function randomBytes(length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let at = 0; at < length; at += MAX_RANDOM) crypto.getRandomValues(bytes.subarray(at, at + MAX_RANDOM));
  return bytes;
}

export function deflate(bytes: Uint8Array): Uint8Array {
  return deflateSync(bytes, { level: 1 });
}

export function inflate(bytes: Uint8Array, maxSize: number): Uint8Array {
  if (bytes.length === 0) throw new RangeError('there is no data to inflate');
  const pieces: Uint8Array[] = [];
  let size = 0;
  let idleInput = 0;
  const inflater = new Inflate((piece) => {
    size += piece.length;
    if (size > maxSize) throw new RangeError(`the data inflates past ${maxSize} B`);
    idleInput = piece.length > 0 ? 0 : idleInput + INFLATE_SLICE;
    if (idleInput > MAX_IDLE_INPUT) throw new RangeError(`${MAX_IDLE_INPUT} B of the data inflate to nothing`);
    pieces.push(piece);
  });
  for (let at = 0; at < bytes.length; at += INFLATE_SLICE) {
    inflater.push(bytes.subarray(at, at + INFLATE_SLICE), at + INFLATE_SLICE >= bytes.length);
  }
  const joined = new Uint8Array(size);
  for (const piece of pieces.reverse()) {
    size -= piece.length;
    joined.set(piece, size);
  }
  return joined;
}

const tasks: (() => void)[] = [];
let channel: MessageChannel | undefined;

/** A message to oneself is the one task that browsers neither delay nor throttle. */
export function nextTurn(callback: () => void): void {
  channel ??= new MessageChannel();
  const { port1, port2 } = channel;
  port1.onmessage ??= () => {
    const task = tasks.shift();
    // A port with a listener would keep a server-side runtime alive.
    if (tasks.length === 0) port1.onmessage = null;
    task?.();
  };
  tasks.push(callback);
  port2.postMessage(null);
}

/** Browsers have nothing between microtasks and the next task. */
export const endOfTick = nextTurn;

export function sharedAbortController(): AbortController {
  return new AbortController();
}

export function environmentVariable(_name: string): string | undefined {
  return undefined;
}

/** A page has no variable to set another level with, so this is always at `warn`. */
export function defaultSink(_level: string): Sink {
  const at = (level: 'warn' | 'error') => (fields: object, message?: string) => {
    console[level]('peerbus: %s', message ?? '', fields);
  };
  return { warn: at('warn'), error: at('error') };
}

export function loadInversify(): typeof import('inversify') {
  const advice = "In a browser, give the node the option 'container', if only a new Container()";
  throw new Error(`it has inversify's decorators. ${advice}.`);
}

function noDisk(what: string): () => Promise<never> {
  const advice = "Give the option 'key', and bind a Store of your own in 'container'";
  return () => Promise.reject(new PeerbusError('UNSUPPORTED', `A browser has no files for ${what}. ${advice}.`));
}

export const openDataDirectory = noDisk("the option 'dataDir'");
export const readKeyFile = noDisk('readKeyFile()');
export const createKeyFile = noDisk('createKeyFile()');
