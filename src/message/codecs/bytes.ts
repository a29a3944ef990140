import { view } from '../../platform/bytes.js';
import type { Codec } from '../codec.js';
import { cannotEncode, kindOf } from './failures.js';

/** The same bytes as a plain `Uint8Array`, so that no slice of them is a `Buffer` on Node alone. */
export function plain(bytes: Uint8Array): Uint8Array {
  return bytes.constructor === Uint8Array ? bytes : view(bytes, 0);
}

const codec: Codec<Uint8Array> = {
  name: 'bytes',
  encode(value) {
    if (value instanceof Uint8Array) return value;
    throw cannotEncode([], `is ${kindOf(value)}, not a Uint8Array`);
  },
  decode: plain,
};

/** Raw bytes. What arrives is a plain `Uint8Array`, which may be a view of a larger buffer. */
export function bytes(): Codec<Uint8Array> {
  return codec;
}
