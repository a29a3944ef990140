import { messageOf, PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { equalBytes } from '../../platform/bytes.js';
import type { Codec } from '../codec.js';
import { cannotDecode, cannotEncode, kindOf, type Path } from './failures.js';

/** A protobufjs message type, reflected or generated. */
export interface ProtobufType<T> {
  encode(value: T): { finish(): Uint8Array };
  decode(bytes: Uint8Array): unknown;
}

/** A protobufjs type. A generated one gives its own type; for a reflected one, write `protobuf<T>(type)`. */
export function protobuf<T>(type: ProtobufType<T>): Codec<T> {
  if (typeof type?.encode !== 'function' || typeof type.decode !== 'function') {
    throw new PeerbusError('BAD_OPTION', "protobuf() takes a protobufjs type, such as root.lookupType('Block').");
  }
  return {
    name: 'protobuf',
    encode(value) {
      if (typeof value !== 'object' || value === null) throw cannotEncode([], `is ${kindOf(value)}, not an object`);
      const bytes = type.encode(value).finish();
      // protobufjs drops a misspelt field and wraps a large number in silence, and a generated type has no schema to
      // check against. Reading the value back finds both.
      checkSurvived(value, type.decode(bytes), []);
      return bytes;
    },
    decode(bytes) {
      try {
        // What a type decodes, it can encode.
        return type.decode(bytes) as T;
      } catch (thrown) {
        throw cannotDecode([], `is not this protobuf type: ${printable(messageOf(thrown))}`);
      }
    },
  };
}

function checkSurvived(sent: unknown, read: unknown, path: Path): void {
  if (sent === read || sent === null || sent === undefined) return;
  if (read === undefined) throw cannotEncode(path, 'is no field of the protobuf type');
  if (isPlainContainer(sent) && isPlainContainer(read) && Array.isArray(sent) === Array.isArray(read)) {
    for (const key of Object.keys(sent)) {
      if (sent[key] !== read[key])
        checkSurvived(sent[key], read[key], [...path, Array.isArray(sent) ? Number(key) : key]);
    }
  } else if (!isSameScalar(sent, read)) {
    throw cannotEncode(path, `is ${kindOf(sent)} that its protobuf field cannot hold`);
  }
}

function isSameScalar(sent: unknown, read: unknown): boolean {
  // An empty `bytes` field reads as its default, which can be an array.
  if (sent instanceof Uint8Array)
    return sent.length === 0 ? String(read) === '' : read instanceof Uint8Array && equalBytes(sent, read);
  // A `float` field rounds by design.
  if (typeof sent === 'number' && typeof read === 'number') return Object.is(Math.fround(sent), read);
  return (isLong(sent) || isLong(read)) && String(sent) === String(read);
}

function isLong(value: unknown): boolean {
  return typeof value === 'bigint' || (typeof value === 'object' && value !== null && '__isLong__' in value);
}

function isPlainContainer(value: unknown): value is Record<string, unknown> {
  const isObject = typeof value === 'object' && value !== null;
  return (
    isObject &&
    !isLong(value) &&
    !(value instanceof Uint8Array || value instanceof Map || value instanceof Set || value instanceof Date)
  );
}
