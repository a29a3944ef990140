import { Decoder, Encoder } from '@msgpack/msgpack';
import { allocate } from '#platform';
import { messageOf } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { plain } from './bytes.js';
import { cannotDecode, cannotEncode, Fault, reported } from './failures.js';
import { reviveCollections } from './msgpack-collections.js';
import { extensionCodec } from './msgpack-extensions.js';
import { maskKey } from './msgpack-index-keys.js';
import { Preparation } from './msgpack-prepare.js';
import { quickDecode } from './msgpack-quick-decode.js';
import { quickEncode } from './msgpack-quick-encode.js';
import { scan } from './msgpack-scan.js';
import { type StructuredCodecFactory, type StructureLimits, structured } from './structured.js';

/** Each keeps the last buffer that it used, so one that has seen a larger value is replaced. */
const MAX_KEPT = 64 * 1024;

// Reuse makes them several times quicker. The depth has been checked before they run.
const newEncoder = (): Encoder => new Encoder({ extensionCodec, maxDepth: Number.POSITIVE_INFINITY });
const newDecoder = (): Decoder => new Decoder({ extensionCodec, mapKeyConverter });
let encoder = newEncoder();
let decoder = newDecoder();
let hasMaskedKeys = false;

/**
 * MessagePack: plain data, and also bytes, typed arrays, `Date`, `Map`, `Set`, `bigint` and `undefined`. The default.
 */
export const msgpack: StructuredCodecFactory = structured('msgpack', (limits) => ({
  encode: (value) => quickEncode(value, limits) ?? encode(value, limits),
  decode: (bytes) => quickDecode(bytes, limits) ?? decode(bytes, limits),
}));

function encode(value: unknown, limits: StructureLimits): Uint8Array {
  let shared: Uint8Array;
  try {
    shared = encoder.encodeSharedRef(new Preparation(limits).of(value, 0));
  } catch (thrown) {
    throw reported(thrown, cannotEncode);
  }
  if (shared.length > MAX_KEPT) {
    encoder = newEncoder();
    return shared;
  }
  const own = allocate(shared.length);
  own.set(shared);
  return own;
}

function decode(input: Uint8Array, limits: StructureLimits): unknown {
  const { bytes, hasCollections } = scan(plain(input), limits);
  hasMaskedKeys = false;
  try {
    const value = decoder.decode(bytes);
    return hasCollections || hasMaskedKeys ? reviveCollections(value) : value;
  } catch (thrown) {
    if (thrown instanceof Fault) throw reported(thrown, cannotDecode);
    throw cannotDecode([], `is not valid msgpack: ${printable(messageOf(thrown))}`);
  } finally {
    if (bytes.length > MAX_KEPT) decoder = newDecoder();
  }
}

function mapKeyConverter(key: unknown): string {
  const masked = maskKey(key);
  hasMaskedKeys ||= masked !== key;
  return masked;
}
