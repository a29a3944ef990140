import fc from 'fast-check';
import { expect } from 'vitest';

export const SEEDED = { seed: 2, numRuns: 300 };

export const through = (codec, value) => codec.decode(codec.encode(value));

/** Matches a coded error whose message holds `words`. */
export const failure = (code: string, words: string) =>
  expect.objectContaining({ name: 'PeerbusError', code, message: expect.stringContaining(words) });

/** Damages valid encodings, which reaches further into a decoder than random bytes do. */
export function expectOnlyCodedFailures(codec, values: fc.Arbitrary<unknown>): void {
  let refused = 0;
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.property(values, edits, fc.nat(2), (value, changes, cut) => {
    const bytes = new Uint8Array(codec.encode(value));
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    try {
      codec.decode(bytes.subarray(0, bytes.length - cut));
    } catch (error) {
      refused++;
      expect(error.code).toBe('DECODE_FAILED');
    }
  });
  fc.assert(property, SEEDED);
  expect(refused).toBeGreaterThan(50);
}
