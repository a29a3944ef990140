import { Decoder, Encoder } from '@msgpack/msgpack';
import { messageOf } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { concat, view } from '../../platform/bytes.js';
import { cannotDecode } from './failures.js';
import { extensionCodec } from './msgpack-extensions.js';
import { Preparation } from './msgpack-prepare.js';
import { scan } from './msgpack-scan.js';
import { type StructuredCodecFactory, structured } from './structured.js';

/** Each keeps the last buffer that it used, so one that has seen a larger value is replaced. */
const MAX_KEPT = 64 * 1024;

// Reuse makes them several times quicker. The depth has been checked before they run.
const newEncoder = (): Encoder => new Encoder({ maxDepth: Number.POSITIVE_INFINITY });
const newDecoder = (): Decoder => new Decoder({ extensionCodec });
let encoder = newEncoder();
let decoder = newDecoder();

/** MessagePack: plain data, and also `Uint8Array`, `Date`, `bigint` and `undefined`. The default codec. */
export const msgpack: StructuredCodecFactory = structured('msgpack', (limits) => ({
  encode(value) {
    const shared = encoder.encodeSharedRef(new Preparation(limits).of(value));
    if (shared.length <= MAX_KEPT) return concat([shared]);
    encoder = newEncoder();
    return shared;
  },
  decode(bytes) {
    const checked = scan(view(bytes, 0), limits);
    try {
      return decoder.decode(checked);
    } catch (thrown) {
      throw cannotDecode([], `is not valid msgpack: ${printable(messageOf(thrown))}`);
    } finally {
      if (bytes.length > MAX_KEPT) decoder = newDecoder();
    }
  },
}));
