import { PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';

/** The way from a value down to one of its parts. */
export type Path = readonly PropertyKey[];

/** Completes "value.x …" with why a codec cannot carry that part. */
export function cannotEncode(path: Path, problem: string): PeerbusError {
  return new PeerbusError('ENCODE_FAILED', `${showPath(path)} ${problem}.`);
}

/** As `cannotEncode`, for what arrived. */
export function cannotDecode(path: Path, problem: string): PeerbusError {
  return new PeerbusError('DECODE_FAILED', `${showPath(path)} ${problem}.`);
}

/** What kind of thing a value is, with its article. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  const name = typeof value === 'object' ? (value.constructor?.name ?? 'object') : typeof value;
  return `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}`;
}

function showPath(path: Path): string {
  return printable(`value${path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`)).join('')}`);
}
