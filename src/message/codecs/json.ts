import { messageOf } from '../../node/errors.js';
import { EMPTY } from '../../platform/bytes.js';
import { cannotDecode, cannotEncode, kindOf } from './failures.js';
import { excess, type StructuredCodecFactory, type StructureLimits, structured } from './structured.js';
import { decodeText, encodeText } from './text.js';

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
    const bytes = encodeText(stringify(value));
    const problem = scan(bytes, limits);
    if (problem) throw cannotEncode([], problem);
    return bytes;
  },
  decode(bytes) {
    if (bytes.length === 0) return undefined;
    const problem = scan(bytes, limits);
    if (problem) throw cannotDecode([], problem);
    const text = decodeText(bytes);
    try {
      return JSON.parse(text);
    } catch {
      throw cannotDecode([], 'is not JSON');
    }
  },
}));

function stringify(value: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (thrown) {
    throw cannotEncode([], `cannot be JSON: ${messageOf(thrown)}`);
  }
  if (text === undefined) throw cannotEncode([], `is ${kindOf(value)}, which JSON cannot hold`);
  return text;
}

/** Counts the brackets outside strings, and so finds an excess before anything is built. */
function scan(bytes: Uint8Array, limits: StructureLimits): string | undefined {
  if (bytes.length <= Math.min(limits.maxDepth, limits.maxObjects)) return undefined;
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
