import type { Codec } from '../codec.js';
import { cannotEncode, kindOf } from './failures.js';

const codec: Codec<Uint8Array> = {
  name: 'bytes',
  encode(value) {
    if (value instanceof Uint8Array) return value;
    throw cannotEncode([], `is ${kindOf(value)}, not a Uint8Array`);
  },
  decode: (bytes) => bytes,
};

/** Raw bytes. What arrives is a plain `Uint8Array`, which may be a view of a larger buffer. */
export function bytes(): Codec<Uint8Array> {
  return codec;
}
