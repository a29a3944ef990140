import fc from 'fast-check';
import { expect } from 'vitest';
import { damage, damaged, runs, SLIP } from '../support/fuzz.js';

export const through = (codec, value) => codec.decode(codec.encode(value));

/** Matches a coded error whose message holds `words`. */
export const failure = (code: string, words: string) =>
  expect.objectContaining({ name: 'PeerbusError', code, message: expect.stringContaining(words) });

/** Damages valid encodings, which reaches further into a decoder than random bytes do. */
export function expectOnlyCodedFailures(codec, values: fc.Arbitrary<unknown>): void {
  let refused = 0;
  const property = fc.property(values, damage, (value, edits) => {
    const bytes = damaged(codec.encode(value), edits);
    try {
      codec.decode(bytes);
    } catch (error) {
      refused++;
      expect(error.code).toBe('DECODE_FAILED');
      expect(error.message).not.toMatch(SLIP);
    }
  });
  fc.assert(property, runs(300));
  expect(refused).toBeGreaterThan(runs(300).numRuns / 6);
}
