/** The values that MessagePack has no form for. `docs/codecs.md` gives their bytes. */

import { decodeTimestampExtension, EXT_TIMESTAMP, ExtData, type ExtensionCodecType } from '@msgpack/msgpack';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { allocate } from '#platform';
import { Fault } from './failures.js';
import { fromUtf8 } from './text.js';

/** The extension types that `msgpack()` reads. */
export const EXTENSION = { bigint: 100, constant: 101, tag: 102, typedArray: 103, utf16: 104, utf8: 105 } as const;

/** Converting a larger bigint to or from decimal, as a handler may, takes too long. */
const MAX_BIGINT_SIZE = 1024;
/** How many arguments one call can safely take. */
const MAX_ARGUMENTS = 4096;

export const UNDEFINED = new ExtData(EXTENSION.constant, Uint8Array.of(0));
export const NEGATIVE_ZERO = new ExtData(EXTENSION.constant, Uint8Array.of(1));
export const INVALID_DATE = new ExtData(EXTENSION.constant, Uint8Array.of(2));

/** A collection is an array that starts with its tag, so its items are scanned and limited like any others. */
export const MAP_TAG = new ExtData(EXTENSION.tag, Uint8Array.of(0));
export const SET_TAG = new ExtData(EXTENSION.tag, Uint8Array.of(1));

/** The position of each is its number on the wire. */
const TYPED_ARRAYS: readonly unknown[] = [
  ArrayBuffer,
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
];

const RESERVED_TYPES: readonly number[] = [EXT_TIMESTAMP, ...Object.values(EXTENSION)];

/** A bigint, in big-endian two's complement. */
export function bigintExtension(value: bigint): ExtData {
  const magnitude = value < 0n ? ~value : value;
  const size = Math.floor(magnitude.toString(2).length / 8) + 1;
  if (size > MAX_BIGINT_SIZE) throw new Fault(`is a bigint of over ${MAX_BIGINT_SIZE} B. Send it as bytes`);
  const hex = BigInt.asUintN(size * 8, value).toString(16);
  return new ExtData(EXTENSION.bigint, hexToBytes(hex.padStart(size * 2, '0')));
}

/** A typed array or an `ArrayBuffer`; or `undefined` if `value` is neither. */
export function typedArrayExtension(value: object): ExtData | undefined {
  const kind = TYPED_ARRAYS.indexOf(value.constructor);
  if (kind < 0) return undefined;
  // Of those kinds, only an ArrayBuffer is no view.
  const body = ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value as ArrayBuffer);
  const data = allocate(1 + body.length);
  data[0] = kind;
  data.set(body, 1);
  return new ExtData(EXTENSION.typedArray, data);
}

/** A string that UTF-8 cannot hold. */
export function utf16Extension(value: string): ExtData {
  const units = new DataView(new ArrayBuffer(value.length * 2));
  for (let index = 0; index < value.length; index++) units.setUint16(index * 2, value.charCodeAt(index), true);
  return new ExtData(EXTENSION.utf16, new Uint8Array(units.buffer));
}

/** A user's own extension, which must arrive as itself. */
export function foreignExtension(value: ExtData): ExtData {
  const { type, data } = value;
  const isFree = Number.isInteger(type) && type >= -128 && type <= 127 && !RESERVED_TYPES.includes(type);
  if (isFree && data instanceof Uint8Array) return value;
  throw new Fault('is an ExtData that has no bytes, or a type that is taken. Use a type from 0 to 99');
}

/** For the library. Values reach it as `ExtData` already, so only `decode` has work to do. */
export const extensionCodec: ExtensionCodecType<undefined> = {
  tryToEncode: (value) => (value instanceof ExtData ? value : null),
  decode(data, type) {
    if (type === EXT_TIMESTAMP) return decodeTimestampExtension(data);
    if (type === EXTENSION.bigint) return decodeBigint(data);
    if (type === EXTENSION.constant) return decodeConstant(data);
    if (type === EXTENSION.tag) return decodeTag(data);
    if (type === EXTENSION.typedArray) return decodeTypedArray(data);
    if (type === EXTENSION.utf16) return decodeUtf16(data);
    if (type === EXTENSION.utf8) return fromUtf8(data) ?? malformed('string');
    return new ExtData(type, data);
  },
};

function decodeBigint(data: Uint8Array): bigint {
  if (data.length === 0 || data.length > MAX_BIGINT_SIZE) return malformed('bigint');
  return BigInt.asIntN(data.length * 8, BigInt(`0x${bytesToHex(data)}`));
}

function decodeConstant(data: Uint8Array): unknown {
  if (data.length !== 1) return malformed('constant');
  if (data[0] === 0) return undefined;
  if (data[0] === 1) return -0;
  return data[0] === 2 ? new Date(Number.NaN) : malformed('constant');
}

function decodeTag(data: Uint8Array): ExtData {
  const tag = data.length === 1 ? [MAP_TAG, SET_TAG][data[0] as number] : undefined;
  return tag ?? malformed('collection');
}

function decodeTypedArray(data: Uint8Array): unknown {
  const type = TYPED_ARRAYS[data[0] ?? -1];
  if (typeof type !== 'function') return malformed('typed array');
  // The copy aligns the elements. A length that is no multiple of their size makes the constructor throw.
  const { buffer } = data.slice(1);
  return type === ArrayBuffer ? buffer : Reflect.construct(type, [buffer]);
}

function decodeUtf16(data: Uint8Array): string {
  if (data.length % 2 !== 0) return malformed('string');
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  // TextDecoder would replace the lone surrogates that this form exists for.
  let value = '';
  for (let at = 0; at < data.length; ) {
    const units: number[] = [];
    for (; at < data.length && units.length < MAX_ARGUMENTS; at += 2) units.push(view.getUint16(at, true));
    value += String.fromCharCode(...units);
  }
  return value;
}

/** Refuses an extension that arrived in a form that `msgpack()` never writes. */
export function malformed(what: string): never {
  throw new Fault(`has a malformed ${what}`);
}
