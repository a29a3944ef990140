import { messageOf } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { EMPTY } from '../../platform/bytes.js';
import { cannotDecode, cannotEncode, kindOf, type Path } from './failures.js';
import { excess, type StructuredCodecFactory, type StructureLimits, structured } from './structured.js';
import { text } from './text.js';

const utf8 = text();
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** `[` and `{` differ by one bit, as do `]` and `}`. */
const CASE_BIT = 0x20;
const OPEN = 0x7b;
const CLOSE = 0x7d;

/** JSON, as `JSON.stringify` writes it. `undefined` travels as no bytes. */
export const json: StructuredCodecFactory = structured('json', (limits) => ({
  encode(value) {
    if (value === undefined) return EMPTY;
    if (value instanceof Promise) throw cannotEncode([], 'is a Promise. Await it first');
    const bytes = utf8.encode(stringify(value));
    const problem = scan(bytes, limits);
    if (problem) throw cannotEncode([], problem);
    return bytes;
  },
  decode(bytes) {
    if (bytes.length === 0) return undefined;
    const problem = scan(bytes, limits);
    if (problem) throw cannotDecode([], problem);
    const source = utf8.decode(bytes);
    try {
      return JSON.parse(source);
    } catch {
      throw cannotDecode([], 'is not JSON');
    }
  },
}));

function stringify(value: unknown): string {
  let source: string | undefined;
  try {
    source = JSON.stringify(value);
  } catch (thrown) {
    throw cannotEncode(
      whereStringifyFails(value),
      `cannot be JSON: ${printable(messageOf(thrown).split('\n')[0] ?? '')}`,
    );
  }
  if (source === undefined) throw cannotEncode([], `is ${kindOf(value)}, which JSON cannot hold`);
  return source;
}

/** Runs `JSON.stringify` again, to learn the last part that it reaches. */
function whereStringifyFails(value: unknown): Path {
  const paths = new Map<unknown, Path>();
  let last: Path = [];
  function follow(this: unknown, key: string, part: unknown): unknown {
    const parent = paths.get(this);
    last = parent ? [...parent, Array.isArray(this) ? Number(key) : key] : [];
    if (typeof part === 'object') paths.set(part, last);
    return part;
  }
  try {
    JSON.stringify(value, follow);
    return [];
  } catch {
    return last;
  }
}

/** Counts the brackets outside strings, and so finds an excess before anything is built. */
function scan(bytes: Uint8Array, limits: StructureLimits): string | undefined {
  // Each object takes two brackets.
  if (bytes.length <= 2 * Math.min(limits.maxDepth, limits.maxObjects)) return undefined;
  let objects = 0;
  let depth = 0;
  let inString = false;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index] as number;
    if (byte === BACKSLASH) index++;
    else if (byte === QUOTE) inString = !inString;
    else if (inString) continue;
    else if ((byte | CASE_BIT) === CLOSE) depth--;
    else if ((byte | CASE_BIT) === OPEN) {
      const problem = excess(++objects, ++depth, limits);
      if (problem) return problem;
    }
  }
  return undefined;
}
