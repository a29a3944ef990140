import { type Codec, checkOptions, rules } from '../../src/core.js';
import { RlpReader } from './rlp-reader.js';
import type { RlpItem, RlpSchema } from './rlp-schemas.js';
import * as schemas from './rlp-schemas.js';
import { RlpWriter } from './rlp-writer.js';

/** Options of `rlp()`. */
export interface RlpOptions {
  /** The most items that one value may decode to. A `raw` item counts as one. Default 500,000. */
  readonly maxItems?: number | undefined;
}

/** A codec for RLP of the given shape; with none, for nested arrays of bytes. Decoded bytes are views, not copies. */
export function rlp(): Codec<RlpItem>;
export function rlp<T>(schema: RlpSchema<T>, options?: RlpOptions): Codec<T>;
export function rlp(schema: RlpSchema<unknown> = schemas.item, options: RlpOptions = {}): Codec<unknown> {
  schemas.checkSchema('rlp()', schema);
  checkOptions('rlp()', options, { maxItems: rules.integer(1) });
  const { maxItems = 500_000 } = options;
  return {
    name: 'rlp',
    encode(value) {
      const writer = new RlpWriter();
      schema.write(writer, value);
      return writer.result;
    },
    decode(bytes) {
      // A Buffer's views are slow to make, and its `slice` does not copy.
      const plain = Buffer.isBuffer(bytes) ? new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length) : bytes;
      const reader = new RlpReader(plain, maxItems);
      const value = schema.read(reader);
      if (reader.more) throw new Error('bytes follow the item');
      return value;
    },
  };
}

// A namespace, since properties that are assigned to a function lose their TSDoc in the declarations.
export namespace rlp {
  /** An integer up to `Number.MAX_SAFE_INTEGER`, as a number. */
  export const uint = schemas.uint;
  /** An integer of up to 256 bits. */
  export const bigint = schemas.bigint;
  /** 0 or 1. */
  export const bool = schemas.bool;
  /** A string of any bytes. */
  export const bytes = schemas.bytes;
  /** A string of exactly `size` bytes. */
  export const fixed = schemas.fixed;
  /** A string in UTF-8. */
  export const text = schemas.text;
  /** One item left encoded, to hash it or pass it on. What a list holds is not checked. */
  export const raw = schemas.raw;
  /** Any item, as nested arrays of bytes. */
  export const item = schemas.item;
  /** A list of up to `max` items of one shape. */
  export const list = schemas.list;
  /** A list whose items are an object's fields, in the order written. With `open`, further items are skipped. */
  export const struct = schemas.struct;
  /** A field at the end of a struct that may be absent. */
  export const optional = schemas.optional;
  /** A schema with another value in place of its own. Either function may throw to refuse. */
  export const map = schemas.map;
}
