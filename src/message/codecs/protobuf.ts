import { checkOptions, rules } from '../../node/check-options.js';
import { messageOf, PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { equalBytes } from '../../platform/bytes.js';
import type { Codec } from '../codec.js';
import { plain } from './bytes.js';
import { cannotDecode, cannotEncode, Fault, kindOf, type Path, reported, under } from './failures.js';
import { type Fits, fitsMessage } from './protobuf-fit.js';
import { reusingWriter } from './protobuf-writer.js';

/** A protobufjs message type, reflected or generated. */
export interface ProtobufType<T> {
  encode(value: T): { finish(): Uint8Array };
  decode(bytes: Uint8Array): unknown;
}

/** Options of `protobuf`. */
export interface ProtobufOptions {
  /**
   * `false` skips the check that a value fits its type. That spares a generated type a decoding at each send, but a
   * misspelt field or a number out of range is then lost in silence. Default `true`.
   */
  readonly check?: boolean | undefined;
}

type Container = Record<string, unknown>;

/** A reflected protobufjs type. The compiler cannot see its fields, so name them: `protobuf<T>(type)`. */
export function protobuf<T = Record<string, unknown>>(
  type: ProtobufType<NoInfer<T>> & { readonly fieldsArray: unknown },
  options?: ProtobufOptions,
): Codec<T>;
/** A type that `pbjs` generated, which brings its own TypeScript type. */
export function protobuf<T>(type: ProtobufType<T>, options?: ProtobufOptions): Codec<T>;
export function protobuf<T>(type: ProtobufType<T>, options: ProtobufOptions = {}): Codec<T> {
  checkOptions('protobuf()', options, { check: rules.boolean });
  if (typeof type?.encode !== 'function' || typeof type.decode !== 'function') {
    throw new PeerbusError('BAD_OPTION', "protobuf() takes a protobufjs type, such as root.lookupType('Block').");
  }
  let fits: Fits | undefined = options.check === false ? () => true : undefined;
  const write = reusingWriter(type);
  return {
    name: 'protobuf',
    encode(value) {
      // Made on first use, by when the types that this one refers to have been loaded.
      fits ??= fitsMessage(Object(type));
      return fits(value, 0) ? write(value) : encodeAndCompare(type, value);
    },
    decode(bytes) {
      try {
        // What a type decodes, it can encode.
        return type.decode(plain(bytes)) as T;
      } catch (thrown) {
        throw cannotDecode([], `is not this protobuf type: ${printable(messageOf(thrown))}`);
      }
    },
  };
}

/** protobufjs drops a misspelt field and wraps a large number in silence. Reading the value back finds both. */
function encodeAndCompare<T>(type: ProtobufType<T>, value: T): Uint8Array {
  if (!isContainer(value)) throw cannotEncode([], `is ${kindOf(value)}, not a message`);
  try {
    const bytes = type.encode(value).finish();
    checkSurvived(value, type.decode(bytes));
    return bytes;
  } catch (thrown) {
    if (thrown instanceof Fault) throw reported(thrown, cannotEncode);
    const problem = messageOf(thrown);
    throw cannotEncode(fieldThatThrows(type, value, problem), `does not fit the protobuf type: ${printable(problem)}`);
  }
}

/** The library's errors name no field, so each is tried alone. */
function fieldThatThrows<T>(type: ProtobufType<T>, value: Container, problem: string): Path {
  for (const key of Object.keys(value)) {
    try {
      // Part of a message is a message.
      type.decode(type.encode({ [key]: value[key] } as T).finish());
    } catch (thrown) {
      if (messageOf(thrown) === problem && !problem.startsWith('missing required')) return [key];
    }
  }
  return [];
}

function checkSurvived(sent: unknown, read: unknown): void {
  if (read === undefined) throw new Fault('is no field of the protobuf type');
  if (!isContainer(sent) || !isContainer(read) || Array.isArray(sent) !== Array.isArray(read)) {
    if (isSameScalar(sent, read)) return;
    const advice =
      typeof sent === 'bigint'
        ? 'Give a 64-bit integer as a Long, or as a decimal string'
        : 'Check its type and range, and that no other member of its oneof is set';
    throw new Fault(`is ${kindOf(sent)}, which its protobuf field cannot hold. ${advice}`);
  }
  const isList = Array.isArray(sent);
  for (const key of isList ? sent.keys() : Object.keys(sent)) {
    const part = sent[key];
    if (part === read[key]) continue;
    // An absent field reads as its default. An absent item of a list or a map would become a zero.
    if ((part === null || part === undefined) && !isList && !hasOwnScalar(read, key)) continue;
    try {
      checkSurvived(part, read[key]);
    } catch (thrown) {
      throw under(key, thrown);
    }
  }
}

function hasOwnScalar(container: Container, key: string | number): boolean {
  return Object.hasOwn(container, key) && !isContainer(container[key]);
}

function isSameScalar(sent: unknown, read: unknown): boolean {
  if (sent instanceof Uint8Array) {
    // An empty `bytes` field reads as its default, which is an array.
    return read instanceof Uint8Array ? equalBytes(sent, read) : sent.length === 0 && Array.isArray(read);
  }
  if (typeof sent === 'number' && typeof read === 'number') {
    // A `float` field rounds by design, but not to infinity.
    return Object.is(Math.fround(sent), read) && Number.isFinite(sent) === Number.isFinite(read);
  }
  return isLong(read) && String(Number.isInteger(sent) ? BigInt(Number(sent)) : sent) === String(read);
}

function isLong(value: unknown): boolean {
  return typeof value === 'object' && value !== null && '__isLong__' in value;
}

/** Whether a value keeps all that it holds in its own properties, as messages, lists and maps do. */
function isContainer(value: unknown): value is Container {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || (!isLong(value) && Object.prototype.toString.call(value) === '[object Object]');
}
