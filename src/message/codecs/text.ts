import { allocate } from '#platform';
import type { Codec } from '../codec.js';
import { cannotDecode, cannotEncode, kindOf, type Path } from './failures.js';

/** Up to this length, a loop is quicker than a call to `TextEncoder`. */
const SHORT = 128;

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** UTF-8, refusing what it cannot hold. */
export function encodeText(value: unknown, path: Path = []): Uint8Array {
  if (typeof value !== 'string') throw cannotEncode(path, `is ${kindOf(value)}, not a string`);
  const ascii = value.length <= SHORT ? encodeAscii(value) : undefined;
  if (ascii) return ascii;
  if (!value.isWellFormed()) throw cannotEncode(path, 'has half of a surrogate pair, which UTF-8 cannot hold');
  return encoder.encode(value);
}

export function decodeText(bytes: Uint8Array, path: Path = []): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw cannotDecode(path, 'is not UTF-8');
  }
}

function encodeAscii(value: string): Uint8Array | undefined {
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
  encode: (value) => encodeText(value),
  decode: (bytes) => decodeText(bytes),
};

/** A string, as UTF-8. */
export function text(): Codec<string> {
  return codec;
}
