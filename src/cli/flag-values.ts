/** Parsers for the values of flags, as commander takes them. */

import { InvalidArgumentError } from 'commander';

/** For a flag that may be given several times. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** For a whole number in a range. The default `max` is the longest delay that a timer can hold. */
export function wholeNumber(min: number, max = 2 ** 31 - 1): (value: string) => number {
  return (value) => {
    const number = /^\s*\d+\s*$/.test(value) ? Number(value) : Number.NaN;
    if (number >= min && number <= max) return number;
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}
