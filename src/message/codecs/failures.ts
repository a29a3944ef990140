import { PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';

/** An error shows this many steps of a path. */
const MAX_STEPS = 12;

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

/** Thrown from deep in a value. It gathers its path on the way out, so that a good value pays nothing for one. */
export class Fault {
  readonly path: PropertyKey[] = [];

  constructor(readonly problem: string) {}
}

/** What to throw on, for something thrown by the part at `key`. */
export function under(key: PropertyKey, thrown: unknown): unknown {
  if (thrown instanceof Fault) thrown.path.unshift(key);
  return thrown;
}

/** What to throw on at the top of a value: a `Fault` becomes a coded error. */
export function reported(thrown: unknown, as: typeof cannotEncode): unknown {
  return thrown instanceof Fault ? as(thrown.path, thrown.problem) : thrown;
}

/** What kind of thing a value is, with its article. A number is shown, since its range may be the trouble. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'number') return `the number ${value}`;
  const name = typeof value === 'object' ? Object.getPrototypeOf(value)?.constructor?.name || 'object' : typeof value;
  return `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}`;
}

function showPath(path: Path): string {
  const steps = path.slice(0, MAX_STEPS).map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`));
  return printable(`value${steps.join('')}${path.length > MAX_STEPS ? '…' : ''}`);
}
