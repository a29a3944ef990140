import { allocate } from '#platform';
import type { Codec } from '../codec.js';
import { cannotDecode, cannotEncode, kindOf } from './failures.js';

/** Up to this length, a loop is quicker than a call to `TextEncoder`. */
const SHORT = 128;

/** Completes "value …" for a string that is not well formed. */
export const LONE_SURROGATE = 'has half of a surrogate pair, which UTF-8 cannot hold. Mend it with toWellFormed()';

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** A string as UTF-8, or `undefined` if it has a lone surrogate. */
export function toUtf8(value: string): Uint8Array | undefined {
  const ascii = value.length <= SHORT ? toAscii(value) : undefined;
  return ascii ?? (value.isWellFormed() ? encoder.encode(value) : undefined);
}

/** The string in `bytes`, a leading byte-order mark included; or `undefined` if they are not UTF-8. */
export function fromUtf8(bytes: Uint8Array): string | undefined {
  try {
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

function toAscii(value: string): Uint8Array | undefined {
  const bytes = allocate(value.length);
  for (let index = 0; index < value.length; index++) {
    const code = value.charCodeAt(index);
    if (code > 0x7f) return undefined;
    bytes[index] = code;
  }
  return bytes;
}

const codec: Codec<string> = {
  name: 'text',
  encode(value) {
    if (typeof value !== 'string') throw cannotEncode([], `is ${kindOf(value)}, not a string`);
    const bytes = toUtf8(value);
    if (!bytes) throw cannotEncode([], LONE_SURROGATE);
    return bytes;
  },
  decode(bytes) {
    const value = fromUtf8(bytes);
    if (value === undefined) throw cannotDecode([], 'is not UTF-8');
    return value;
  },
};

/** A string, as UTF-8. */
export function text(): Codec<string> {
  return codec;
}
