import { PeerbusError } from '../../src/core.js';

/** The entries of a list as people type it: in an array, or in one string with commas or spaces between them. */
export function entriesOf(list: string | readonly string[]): string[] {
  return [list].flat().flatMap((item) => {
    if (typeof item === 'string') return item.split(/[\s,]+/).filter((entry) => entry !== '');
    throw new PeerbusError('BAD_OPTION', `Expected a string or an array of strings, but found ${typeof item}.`);
  });
}
