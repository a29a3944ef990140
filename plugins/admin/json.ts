import { PeerbusError } from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';

/** What JSON may leave as it is, but a terminal would obey or hide. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
const BASE64 = /^[\w+/-]*={0,2}$/;
/** Parsing a longer one takes time that grows faster than its length. */
const BIGINT = /^-?\d{1,4096}$/;

const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** JSON on one line, with bytes as `{ $bytes }` and a bigint as `{ $bigint }`. Throws `ENCODE_FAILED`. */
export function stringify(value: unknown): string {
  try {
    return (JSON.stringify(value, tag) ?? 'null').replace(UNPRINTABLE, escaped);
  } catch (cause) {
    throw new PeerbusError('ENCODE_FAILED', 'The value cannot be written as JSON. Does it contain itself?', { cause });
  }
}

/** What a caller on any endpoint would read. */
export function toJson(value: unknown): unknown {
  return JSON.parse(stringify(value));
}

/** Parsed JSON with its `{ $bytes }` and `{ $bigint }` turned back, in place. Throws `BAD_PARAMS`. */
export function fromJson(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth > 256) throw new PeerbusError('BAD_PARAMS', 'The JSON is nested more than 256 deep.');
  if (Array.isArray(value)) return value.map((item) => fromJson(item, depth + 1));
  const entries = Object.entries(value);
  const [key, text] = entries.length === 1 ? (entries[0] ?? []) : [];
  if (key === '$bytes') return fromBase64(text, "'$bytes'");
  if (key !== '$bigint') {
    // Unlike the parser's, a new object with the key 1023 would take a slot for every smaller number too.
    for (const [name, item] of entries) Reflect.set(value, name, fromJson(item, depth + 1));
    return value;
  }
  if (typeof text === 'string' && BIGINT.test(text)) return BigInt(text);
  throw new PeerbusError('BAD_PARAMS', "'$bigint' must be a string of at most 4096 decimal digits.");
}

/** Node's own decoder skips what it does not understand, and would give other bytes in silence. */
export function fromBase64(text: unknown, what: string): Uint8Array {
  const compact = typeof text === 'string' ? text.replace(/\s/g, '') : undefined;
  if (compact === undefined || !BASE64.test(compact) || compact.replace(/=/g, '').length % 4 === 1) {
    throw new PeerbusError('BAD_PARAMS', `${what} must be a string in base64.`);
  }
  return new Uint8Array(Buffer.from(compact, 'base64'));
}

/** The text in `bytes`, if they are UTF-8. */
export function textOf(bytes: Uint8Array): string | undefined {
  return tryDecode(decoder, bytes);
}

/** Reads from the holder, since `value` has been through `toJSON`, which makes a Buffer a list of numbers. */
function tag(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const raw = this[key];
  if (raw instanceof Uint8Array) {
    return { $bytes: Buffer.from(raw.buffer, raw.byteOffset, raw.length).toString('base64') };
  }
  if (typeof raw === 'bigint') return { $bigint: String(raw) };
  return raw instanceof Map || raw instanceof Set ? [...raw] : value;
}

function escaped(character: string): string {
  return character.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
