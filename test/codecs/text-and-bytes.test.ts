import fc from 'fast-check';
import { bytes, text } from 'peerbus';
import { expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { fromHex, toHex } from '../support/vectors.js';
import { failure, through } from './expectations.js';

test('text is the UTF-8 that Node writes, short or long, with or without a byte-order mark', () => {
  const size = { maxLength: 300, size: 'max' } as const;
  const strings = fc.oneof(fc.string(size), fc.string({ unit: 'binary', ...size }));
  const property = fc.property(fc.constantFrom('', '\ufeff'), strings, (mark, rest) => {
    expect(toHex(text().encode(mark + rest))).toBe(Buffer.from(mark + rest).toString('hex'));
    expect(through(text(), mark + rest)).toBe(mark + rest);
  });
  fc.assert(property, runs(300));
});

test('text refuses what is no string, and what UTF-8 cannot hold', () => {
  expect(() => text().encode(5 as never)).toThrow(failure('ENCODE_FAILED', 'value is the number 5, not a string'));
  expect(() => text().encode('😀'.slice(0, 1))).toThrow(failure('ENCODE_FAILED', 'toWellFormed'));
  for (const hex of ['ff', 'c080', 'eda080', 'e282']) {
    expect(() => text().decode(fromHex(hex))).toThrow(failure('DECODE_FAILED', 'not UTF-8'));
  }
});

test('a Buffer arrives as a plain Uint8Array, and other views are refused', () => {
  expect(through(bytes(), Buffer.from([1, 2]))).toStrictEqual(Uint8Array.of(1, 2));
  expect(() => bytes().encode(Int16Array.of(1) as never)).toThrow(failure('ENCODE_FAILED', 'an Int16Array'));
});
