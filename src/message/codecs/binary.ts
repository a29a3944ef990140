import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { checkOptions, rules } from '../../node/check-options.js';
import { PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import type { Codec } from '../codec.js';
import { MAX_NAME_LENGTH } from '../types.js';
import { type Field, list, NAMED_FIELDS, Packer, struct, Unpacker } from './binary-fields.js';
import { cannotDecode, cannotEncode, Fault, reported } from './failures.js';
import { DEFAULT_MAX_OBJECTS, type StructureOptions } from './structured.js';

/** JavaScript would move a key such as `'0'` to the front, and punctuation would blur the codec's name. */
const FIELD_NAME = /^(?!__proto__$)[\p{L}_$][\p{L}\p{N}_$-]*$/u;

type Kind = keyof KindValues | 'u8' | 'u16' | 'u32' | 'i8' | 'i16' | 'i32' | 'f32' | 'f64';
type Part = Kind | BinaryLayout | readonly [Part];

/** The fields of a `binary()` record, in packing order. Each is a kind, a nested layout, or a list such as `['u8']`. */
export interface BinaryLayout {
  readonly [field: string]: Part;
}

/** The values that are not numbers. */
interface KindValues {
  u64: bigint;
  i64: bigint;
  bool: boolean;
  string: string;
  bytes: Uint8Array;
}

type ValueOf<P> = P extends keyof KindValues
  ? KindValues[P]
  : P extends Kind
    ? number
    : P extends readonly [infer Item]
      ? ValueOf<Item>[]
      : { -readonly [Key in keyof P]: ValueOf<P[Key]> };

/** A record, packed little-endian with no padding. Its type is inferred from `layout`. */
export function binary<const Layout extends BinaryLayout>(
  layout: Layout,
  options: Pick<StructureOptions, 'maxObjects'> = {},
): Codec<ValueOf<Layout>> {
  checkOptions('binary()', options, { maxObjects: rules.integer(1) });
  const { maxObjects = DEFAULT_MAX_OBJECTS } = options;
  const { field, description } = compile(layout, 'layout');
  return {
    name: nameOf(description),
    encode(value) {
      const packer = new Packer(maxObjects);
      try {
        field.pack(value, packer);
      } catch (thrown) {
        throw reported(thrown, cannotEncode);
      }
      return packer.finish();
    },
    decode(bytes) {
      const unpacker = new Unpacker(bytes, maxObjects);
      try {
        const value = field.unpack(unpacker);
        if (unpacker.left > 0) throw new Fault(`has ${unpacker.left} B more than its layout`);
        // It has every field of the layout, read as its kind.
        return value as ValueOf<Layout>;
      } catch (thrown) {
        throw reported(thrown, cannotDecode);
      }
    },
  };
}

function compile(part: unknown, where: string): { field: Field; description: string } {
  if (isKind(part)) return { field: NAMED_FIELDS[part], description: part };
  if (Array.isArray(part) && part.length === 1) {
    const item = compile(part[0], `${where}[0]`);
    return { field: list(item.field), description: `[${item.description}]` };
  }
  const entries = rules.object.test(part) ? Object.entries(Object(part)) : [];
  if (entries.length === 0) {
    const kinds = Object.keys(NAMED_FIELDS).join(', ');
    throw badLayout(where, `must be one of ${kinds}, a list such as ['u8'], or an object with at least one field`);
  }
  const fields = entries.map(([key, inner]) => {
    if (!FIELD_NAME.test(key)) throw badLayout(`${where}.${key}`, 'needs a name that could be a variable');
    return { key, ...compile(inner, `${where}.${key}`) };
  });
  const described = fields.map(({ key, description }) => `${key}:${description}`);
  return { field: struct(fields), description: `{${described.join(',')}}` };
}

function isKind(part: unknown): part is Kind {
  return typeof part === 'string' && Object.hasOwn(NAMED_FIELDS, part);
}

/** Field names are part of it, or `{ x, y }` at one end and `{ y, x }` at the other would swap in silence. */
function nameOf(description: string): string {
  const name = `binary${description}`;
  return name.length <= MAX_NAME_LENGTH ? name : `binary#${bytesToHex(sha256(utf8ToBytes(description)))}`;
}

function badLayout(where: string, problem: string): PeerbusError {
  return new PeerbusError('BAD_OPTION', `In binary(), ${printable(where)} ${problem}.`);
}
