import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { checkOptions, PeerbusError, rules } from '../../src/core.js';
import { messageOf } from '../primitives/index.js';
import { RlpReader } from './rlp-reader.js';
import type { RlpWriter } from './rlp-writer.js';

const MAX_DEPTH = 64;
const MAX_INTEGER_SIZE = 32;

/** The shape of one RLP item, and the value that stands for it. Make one of the parts under `rlp`. */
export interface RlpSchema<T> {
  /** Never set: it only carries the type. */
  readonly valueType?: T;
  /** @internal */
  read(reader: RlpReader): T;
  /** @internal */
  write(writer: RlpWriter, value: T): void;
}

/** A field at the end of a struct that may be absent. */
export interface RlpOptional<T> {
  readonly optional: RlpSchema<T>;
}

/** The value that a schema stands for: `RlpValue<typeof Header>`. */
export type RlpValue<S> = S extends RlpOptional<infer T> ? T : S extends RlpSchema<infer T> ? T : never;

/** RLP with no schema. */
export type RlpItem = Uint8Array | readonly RlpItem[];

type Fields = Record<string, RlpSchema<unknown> | RlpOptional<unknown>>;
type OptionalKeys<F> = { [K in keyof F]: F[K] extends RlpOptional<unknown> ? K : never }[keyof F];
type Flat<T> = { [K in keyof T]: T[K] };
type Struct<F> = Flat<
  { [K in Exclude<keyof F, OptionalKeys<F>>]: RlpValue<F[K]> } & { [K in OptionalKeys<F>]?: RlpValue<F[K]> | undefined }
>;

/** A failure, and where in the value it lies. */
class Misfit extends Error {
  constructor(
    readonly path: string,
    readonly problem: string,
  ) {
    super(`at ${path.replace(/^\./, '')}: ${problem}`);
  }
}

function within(step: string, thrown: unknown): Misfit {
  if (thrown instanceof Misfit) return new Misfit(step + thrown.path, thrown.problem);
  return new Misfit(step, messageOf(thrown));
}

/** Throws `BAD_OPTION` unless it is a schema. Plain JavaScript has no compiler to say so. */
export function checkSchema<T>(owner: string, schema: RlpSchema<T>): RlpSchema<T> {
  if (typeof schema?.read === 'function' && typeof schema.write === 'function') return schema;
  throw new PeerbusError('BAD_OPTION', `${owner} takes a schema, such as rlp.uint or rlp.list(rlp.bytes).`);
}

function checkedBytes(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw new Error('expected a Uint8Array');
}

function digits(reader: RlpReader): Uint8Array {
  const content = reader.string();
  if (content[0] === 0) throw new Error('an integer has a leading zero');
  if (content.length > MAX_INTEGER_SIZE) throw new Error('an integer has more than 256 bits');
  return content;
}

export const bytes: RlpSchema<Uint8Array> = {
  read: (reader) => reader.string(),
  write: (writer, value) => writer.string(checkedBytes(value)),
};

export const uint: RlpSchema<number> = {
  read(reader) {
    let value = 0;
    for (const digit of digits(reader)) value = value * 256 + digit;
    if (value > Number.MAX_SAFE_INTEGER) throw new Error('an integer is too large for a number');
    return value;
  },
  write(writer, value) {
    if (!Number.isSafeInteger(value) || value < 0) throw new Error('expected a safe integer of 0 or more');
    writer.number(value);
  },
};

export const bigint: RlpSchema<bigint> = {
  read: (reader) => BigInt(`0x0${bytesToHex(digits(reader))}`),
  write(writer, value) {
    if (typeof value !== 'bigint' || BigInt.asUintN(MAX_INTEGER_SIZE * 8, value) !== value) {
      throw new Error('expected a bigint of 0 or more, with at most 256 bits');
    }
    const hex = value === 0n ? '' : value.toString(16);
    writer.string(hexToBytes(hex.length % 2 === 0 ? hex : `0${hex}`));
  },
};

export const bool: RlpSchema<boolean> = map(uint, {
  decode(value) {
    if (value > 1) throw new Error('expected 0 or 1');
    return value === 1;
  },
  encode(value) {
    if (typeof value !== 'boolean') throw new Error('expected true or false');
    return Number(value);
  },
});

const fromUtf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export const text: RlpSchema<string> = map(bytes, {
  decode: (content) => fromUtf8.decode(content),
  encode(value) {
    if (typeof value !== 'string' || !value.isWellFormed()) throw new Error('expected a well-formed string');
    return Buffer.from(value);
  },
});

export const raw: RlpSchema<Uint8Array> = {
  read: (reader) => reader.raw(),
  write(writer, value) {
    if (new RlpReader(checkedBytes(value)).raw().length < value.length) throw new Error('expected one encoded item');
    writer.raw(value);
  },
};

export const item: RlpSchema<RlpItem> = nested(MAX_DEPTH);

function nested(depth: number): RlpSchema<RlpItem> {
  const tooDeep = (): never => {
    throw new Error(`lists are nested more than ${MAX_DEPTH} deep`);
  };
  return either(bytes, depth === 0 ? { read: tooDeep, write: tooDeep } : list(nested(depth - 1)));
}

export function fixed(size: number): RlpSchema<Uint8Array> {
  checkOptions('rlp.fixed()', { size: size ?? null }, { size: rules.integer(0) });
  const check = (value: Uint8Array): Uint8Array => {
    if (checkedBytes(value).length !== size) throw new Error(`expected ${size} bytes, but found ${value.length}`);
    return value;
  };
  return map(bytes, { decode: check, encode: check });
}

export function list<T>(of: RlpSchema<T>, options: { readonly max?: number } = {}): RlpSchema<readonly T[]> {
  checkSchema('rlp.list()', of);
  checkOptions('rlp.list()', options, { max: rules.integer(0) });
  const { max = Number.POSITIVE_INFINITY } = options;
  return {
    read(reader) {
      const outer = reader.enter();
      const values: T[] = [];
      try {
        while (reader.more && values.length < max) values.push(of.read(reader));
      } catch (thrown) {
        throw within(`[${values.length}]`, thrown);
      }
      if (reader.more) throw new Error(`a list has more than ${max} items`);
      reader.leave(outer);
      return values;
    },
    write(writer, values) {
      if (!Array.isArray(values)) throw new Error('expected an array');
      if (values.length > max) throw new Error(`a list has more than ${max} items`);
      const start = writer.enter();
      let index = 0;
      try {
        for (; index < values.length; index++) of.write(writer, values[index]);
      } catch (thrown) {
        throw within(`[${index}]`, thrown);
      }
      writer.leave(start);
    },
  };
}

export function optional<T>(schema: RlpSchema<T>): RlpOptional<T> {
  return { optional: checkSchema('rlp.optional()', schema) };
}

export function struct<F extends Fields>(shape: F, options: { readonly open?: boolean } = {}): RlpSchema<Struct<F>> {
  checkOptions('rlp.struct()', options, { open: rules.boolean });
  const fields = fieldsOf(shape);
  return {
    read(reader) {
      const outer = reader.enter();
      const value: Record<string, unknown> = {};
      for (const { name, schema, required } of fields) {
        try {
          if (required || reader.more) value[name] = schema.read(reader);
        } catch (thrown) {
          throw within(`.${name}`, thrown);
        }
      }
      if (reader.more && !options.open) throw new Error(`a list has more than ${fields.length} items`);
      reader.leave(outer);
      // Each field was read by its own schema.
      return value as Struct<F>;
    },
    write(writer, value: Record<string, unknown>) {
      if (!rules.object.test(value)) throw new Error('expected an object');
      const start = writer.enter();
      let absent: string | undefined;
      for (const { name, schema, required } of fields) {
        try {
          if (!required && value[name] === undefined) absent ??= name;
          else if (absent === undefined) schema.write(writer, value[name]);
          else throw new Error(`it cannot be sent without '${absent}', which comes before it`);
        } catch (thrown) {
          throw within(`.${name}`, thrown);
        }
      }
      writer.leave(start);
    },
  };
}

function fieldsOf(shape: Fields): { name: string; schema: RlpSchema<unknown>; required: boolean }[] {
  let trailing = false;
  return Object.entries(shape).map(([name, field]) => {
    const owner = `The field '${name}' of rlp.struct()`;
    if (/^\d+$/.test(name)) throw new PeerbusError('BAD_OPTION', `${owner} needs a name: numbers lose their order.`);
    const inner = (field as Partial<RlpOptional<unknown>> | undefined)?.optional;
    if (trailing && !inner) throw new PeerbusError('BAD_OPTION', `${owner} follows an optional one, so must be too.`);
    trailing = inner !== undefined;
    return { name, schema: inner ?? checkSchema(owner, field as RlpSchema<unknown>), required: !inner };
  });
}

export function map<Wire, T>(
  schema: RlpSchema<Wire>,
  { decode, encode }: { decode(wire: Wire): T; encode(value: T): Wire },
): RlpSchema<T> {
  checkSchema('rlp.map()', schema);
  return {
    read: (reader) => decode(schema.read(reader)),
    write: (writer, value) => schema.write(writer, encode(value)),
  };
}

function either(ifString: RlpSchema<Uint8Array>, ifList: RlpSchema<readonly RlpItem[]>): RlpSchema<RlpItem> {
  return {
    read: (reader) => (reader.atList ? ifList : ifString).read(reader),
    write: (writer, value) =>
      value instanceof Uint8Array ? ifString.write(writer, value) : ifList.write(writer, value),
  };
}
