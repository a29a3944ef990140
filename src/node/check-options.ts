import { PeerbusError } from './errors.js';
import { nearestName, printable } from './wording.js';

/** What one option accepts. */
export interface OptionRule {
  /** Completes "must be …". */
  readonly expected: string;
  /** Keeps a wrong value out of the error. */
  readonly secret?: boolean;
  test(value: unknown): boolean;
}

/** The longest delay that a timer can hold. */
const MAX_DURATION = 2 ** 31 - 1;

function rule(expected: string, test: (value: unknown) => boolean): OptionRule {
  return { expected, test };
}

/** Ready-made rules for `checkOptions`. */
export const rules = {
  boolean: rule('true or false', (value) => typeof value === 'boolean'),
  string: rule('a string that is not empty', (value) => typeof value === 'string' && value !== ''),
  function: rule('a function', (value) => typeof value === 'function'),
  object: rule('an object', (value) => typeof value === 'object' && value !== null && !Array.isArray(value)),
  list: rule('an array', Array.isArray),
  signal: rule('an AbortSignal', (value) => typeof (value as AbortSignal | null)?.aborted === 'boolean'),
  strings: rule('a string or an array of strings', (value) => [value].flat().every((item) => typeof item === 'string')),
  duration: rule(
    `a number of milliseconds above 0 and at most ${MAX_DURATION}`,
    (value) => typeof value === 'number' && value > 0 && value <= MAX_DURATION,
  ),
  /** A whole number in a range. With no `max`, `Infinity` passes too. */
  integer: (min: number, max = Number.POSITIVE_INFINITY): OptionRule =>
    rule(
      max === Number.POSITIVE_INFINITY ? `a whole number of ${min} or more` : `a whole number from ${min} to ${max}`,
      (value) => typeof value === 'number' && Math.floor(value) === value && value >= min && value <= max,
    ),
  oneOf: (...choices: readonly unknown[]): OptionRule =>
    rule(`one of ${choices.map(show).join(', ')}`, (value) => choices.includes(value)),
};

/** The option that `checkOptions` refused. */
export interface OptionFault {
  readonly options: object;
  readonly key: string;
  /** Absent for an unknown option. */
  readonly rule?: OptionRule;
}

/** Kept beside the errors and not on them, since options may hold secrets and errors are logged. */
const faults = new WeakMap<Error, OptionFault>();

/** What an error of `checkOptions` is about, so that the command can name the line of a file. */
export function faultOf(error: Error): OptionFault | undefined {
  return faults.get(error);
}

function blame(fault: OptionFault, error: PeerbusError): PeerbusError {
  faults.set(error, fault);
  return error;
}

/**
 * Throws `BAD_OPTION` for an unknown key, suggesting the nearest, or for a value that breaks its rule.
 * An option set to `undefined` counts as absent.
 * @param owner What the options belong to, as the error should name it.
 */
export function checkOptions<T extends object>(
  owner: string,
  options: T,
  known: { readonly [K in keyof T]-?: OptionRule },
): void {
  if (!rules.object.test(options)) {
    throw new PeerbusError('BAD_OPTION', `The options of ${owner} must be an object, not ${show(options)}.`);
  }
  for (const [key, value] of Object.entries(options)) {
    if (!Object.hasOwn(known, key)) throw blame({ options, key }, unknownOption(owner, key, Object.keys(known)));
    const { expected, secret, test } = known[key as keyof T];
    if (value !== undefined && !test(value)) {
      const given = secret ? '' : `, not ${show(value)}`;
      const error = new PeerbusError('BAD_OPTION', `The option '${key}' of ${owner} must be ${expected}${given}.`);
      throw blame({ options, key, rule: known[key as keyof T] }, error);
    }
  }
}

function unknownOption(owner: string, key: string, names: string[]): PeerbusError {
  const nearest = nearestName(key, names);
  const advice = nearest ? `Did you mean '${nearest}'?` : `It takes: ${names.join(', ') || 'none'}.`;
  return new PeerbusError('BAD_OPTION', `${owner} has no option '${printable(key)}'. ${advice}`);
}

/** Long strings and objects are named by kind alone, since one may be a key in the wrong place. */
function show(value: unknown): string {
  if (typeof value === 'string') return value.length < 32 ? `'${printable(value)}'` : 'a string';
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}
