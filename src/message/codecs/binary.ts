import { allocate } from '#platform';
import { PeerbusError } from '../../node/errors.js';
import { view } from '../../platform/bytes.js';
import type { Codec } from '../codec.js';
import { cannotDecode, cannotEncode, kindOf } from './failures.js';
import { decodeText, encodeText } from './text.js';

/** The value of each kind of field. */
interface FieldValues {
  u8: number;
  u16: number;
  u32: number;
  u64: bigint;
  i8: number;
  i16: number;
  i32: number;
  i64: bigint;
  f32: number;
  f64: number;
  bool: boolean;
  string: string;
  bytes: Uint8Array;
}

/** The fields of a `binary()` record, in the order in which they are packed. */
export type BinaryLayout = Readonly<Record<string, keyof FieldValues>>;

/** A field of a fixed size. `write` is given only values that `fits` has passed. */
interface Scalar {
  readonly size: number;
  fits(value: unknown): boolean;
  write(data: DataView, at: number, value: never): void;
  read(data: DataView, at: number): unknown;
}

type Width =
  'Uint8' | 'Uint16' | 'Uint32' | 'Int8' | 'Int16' | 'Int32' | 'Float32' | 'Float64' | 'BigUint64' | 'BigInt64';

function scalar(width: Width, size: number, fits: Scalar['fits']): Scalar {
  const set: (this: DataView, at: number, value: never, littleEndian: true) => void = DataView.prototype[`set${width}`];
  const get: (this: DataView, at: number, littleEndian: true) => unknown = DataView.prototype[`get${width}`];
  return {
    size,
    fits,
    write: (data, at, value) => set.call(data, at, value, true),
    read: (data, at) => get.call(data, at, true),
  };
}

function integer(width: Width, size: number): Scalar {
  const span = 2 ** (8 * size);
  const min = width.startsWith('U') ? 0 : -span / 2;
  return scalar(width, size, (value) => Number.isInteger(value) && Number(value) >= min && Number(value) < min + span);
}

const SCALARS: Record<Exclude<keyof FieldValues, 'string' | 'bytes'>, Scalar> = {
  u8: integer('Uint8', 1),
  u16: integer('Uint16', 2),
  u32: integer('Uint32', 4),
  u64: scalar('BigUint64', 8, (value) => typeof value === 'bigint' && BigInt.asUintN(64, value) === value),
  i8: integer('Int8', 1),
  i16: integer('Int16', 2),
  i32: integer('Int32', 4),
  i64: scalar('BigInt64', 8, (value) => typeof value === 'bigint' && BigInt.asIntN(64, value) === value),
  f32: scalar(
    'Float32',
    4,
    (value) => typeof value === 'number' && Number.isFinite(Math.fround(value)) === Number.isFinite(value),
  ),
  f64: scalar('Float64', 8, (value) => typeof value === 'number'),
  bool: { ...scalar('Uint8', 1, (value) => typeof value === 'boolean'), read: (data, at) => data.getUint8(at) !== 0 },
};
const KINDS = [...Object.keys(SCALARS), 'string', 'bytes'];
/** A string or a byte array stands behind its length, in this many bytes. */
const LENGTH_SIZE = 4;
/** A record with more fields than this is named by their count and a checksum. */
const MAX_NAMED_FIELDS = 32;

interface Field {
  readonly key: string;
  readonly kind: keyof FieldValues;
  /** None for a string or bytes. */
  readonly scalar: Scalar | undefined;
}

/** A flat record, packed little-endian with no padding. Its type is inferred from `layout`. */
export function binary<const Layout extends BinaryLayout>(
  layout: Layout,
): Codec<{ -readonly [Key in keyof Layout]: FieldValues[Layout[Key]] }> {
  const fields = Object.entries(layout).map(([key, kind]): Field => {
    if (!KINDS.includes(kind) || key === '__proto__') {
      throw new PeerbusError('BAD_OPTION', `The field '${key}' of binary() must be one of ${KINDS.join(', ')}.`);
    }
    return { key, kind, scalar: kind === 'string' || kind === 'bytes' ? undefined : SCALARS[kind] };
  });
  return {
    name: nameOf(fields),
    encode: (value) => encode(fields, layout, value),
    // It has every field of the layout, read as its kind.
    decode: (bytes) => decode(fields, bytes) as never,
  };
}

function nameOf(fields: readonly Field[]): string {
  const kinds = fields.map(({ kind }) => kind);
  if (kinds.length <= MAX_NAMED_FIELDS) return `binary(${kinds.join(',')})`;
  return `binary(${kinds.length}#${kinds.reduce((sum, kind) => (sum * 31 + KINDS.indexOf(kind)) % 2 ** 32, 0)})`;
}

function encode(fields: readonly Field[], layout: BinaryLayout, record: Record<string, unknown>): Uint8Array {
  if (typeof record !== 'object' || record === null) throw cannotEncode([], `is ${kindOf(record)}, not an object`);
  for (const key of Object.keys(record))
    if (!Object.hasOwn(layout, key)) throw cannotEncode([key], 'is not in the layout');
  let size = 0;
  const values = fields.map(({ key, kind, scalar }) => {
    const value = kind === 'string' ? encodeText(record[key], [key]) : record[key];
    if (scalar?.fits(value)) size += scalar.size;
    else if (!scalar && value instanceof Uint8Array) size += LENGTH_SIZE + value.length;
    else throw cannotEncode([key], `is ${kindOf(value)} that the kind ${kind} cannot hold`);
    return value;
  });

  const bytes = allocate(size);
  const data = new DataView(bytes.buffer, bytes.byteOffset, size);
  let at = 0;
  // Each value has just been checked against its field.
  for (const [index, { scalar }] of fields.entries()) {
    if (scalar) {
      scalar.write(data, at, values[index] as never);
      at += scalar.size;
    } else {
      const body = values[index] as Uint8Array;
      data.setUint32(at, body.length, true);
      bytes.set(body, at + LENGTH_SIZE);
      at += LENGTH_SIZE + body.length;
    }
  }
  return bytes;
}

function decode(fields: readonly Field[], bytes: Uint8Array): Record<string, unknown> {
  const data = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const record: Record<string, unknown> = {};
  let at = 0;
  const take = (size: number, key: string): number => {
    if (at + size > bytes.length) throw cannotDecode([key], 'is cut short');
    at += size;
    return at - size;
  };
  for (const { key, kind, scalar } of fields) {
    if (scalar) {
      record[key] = scalar.read(data, take(scalar.size, key));
    } else {
      const start = take(data.getUint32(take(LENGTH_SIZE, key), true), key);
      record[key] = kind === 'string' ? decodeText(view(bytes, start, at), [key]) : view(bytes, start, at);
    }
  }
  if (at < bytes.length) throw cannotDecode([], `has ${bytes.length - at} B more than its layout`);
  return record;
}
