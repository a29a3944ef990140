import fc from 'fast-check';
import { binary } from 'peerbus';
import { expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { fromHex, toHex } from '../support/vectors.js';
import { expectOnlyCodedFailures, failure, through } from './expectations.js';

const VALUES = {
  u8: fc.nat(255),
  u16: fc.nat(65_535),
  u32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  u64: fc.bigInt(0n, 2n ** 64n - 1n),
  i8: fc.integer({ min: -128, max: 127 }),
  i16: fc.integer({ min: -32_768, max: 32_767 }),
  i32: fc.integer(),
  i64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  f32: fc.float(),
  f64: fc.double(),
  bool: fc.boolean(),
  string: fc.string({ unit: 'binary' }),
  bytes: fc.uint8Array(),
};

const { layouts } = fc.letrec((tie) => ({
  layouts: fc.dictionary(fc.constantFrom(...'abcde'), tie('parts'), { minKeys: 1, maxKeys: 3 }),
  parts: fc.oneof({ maxDepth: 3 }, fc.constantFrom(...Object.keys(VALUES)), fc.tuple(tie('parts')), tie('layouts')),
}));

function valuesOf(part): fc.Arbitrary<unknown> {
  if (typeof part === 'string') return VALUES[part];
  if (Array.isArray(part)) return fc.array(valuesOf(part[0]), { maxLength: 3 });
  const fields = Object.entries(part).map(([key, inner]) => [key, valuesOf(inner)]);
  return fc.record(Object.fromEntries(fields), { noNullPrototype: true });
}

test('it packs little-endian, with no padding', () => {
  const codec = binary({ id: 'u32', name: 'string', path: [{ x: 'i16', on: 'bool' }], big: 'u64' });
  const bytes = codec.encode({ id: 258, name: 'é', path: [{ x: -2, on: true }], big: 1n });
  expect(toHex(bytes)).toBe(['02010000', '02000000c3a9', '01000000', 'feff01', '0100000000000000'].join(''));
});

test('any value of any layout arrives equal, and no shorter or longer bytes are taken for it', () => {
  const cases = layouts.chain((layout) => fc.tuple(fc.constant(layout), valuesOf(layout)));
  const property = fc.property(cases, fc.nat(), ([layout, value], cut) => {
    const codec = binary(layout);
    const bytes = Buffer.from(codec.encode(value));
    expect(codec.decode(bytes)).toStrictEqual(value);
    expect(() => codec.decode(bytes.subarray(0, cut % bytes.length))).toThrow(failure('DECODE_FAILED', 'cut short'));
    expect(() => codec.decode(Uint8Array.of(...bytes, 0))).toThrow(failure('DECODE_FAILED', '1 B more'));
  });
  fc.assert(property, runs(300));
});

test.each([
  ['u8', [256, -1, 0.5, '1', Number.NaN]],
  ['i16', [32_768, -32_769]],
  ['u32', [2 ** 32]],
  ['u64', [-1n, 2n ** 64n, 1]],
  ['i64', [2n ** 63n]],
  ['f32', [1e39]],
  ['bool', [1]],
  ['string', [undefined, '\ud800']],
  ['bytes', [[1]]],
])('a %s field refuses %o', (kind, values) => {
  const codec = binary({ items: [{ field: kind }] });
  for (const field of values) {
    expect(() => codec.encode({ items: [{ field }] })).toThrow(failure('ENCODE_FAILED', 'value.items[0].field '));
  }
});

test('a field that is not in the layout is refused', () => {
  expect(() => binary({ a: 'u8' }).encode({ a: 1, b: 2 })).toThrow(failure('ENCODE_FAILED', 'value.b is not in'));
});

test('it believes no announced length, and no bool but 0 and 1', () => {
  for (const a of ['bytes', 'string', ['u8']]) {
    expect(() => binary({ a }).decode(fromHex('ffffffff00'))).toThrow(failure('DECODE_FAILED', 'cut short'));
  }
  expect(() => binary({ a: 'bool' }).decode(fromHex('02'))).toThrow(failure('DECODE_FAILED', 'value.a is 2'));
});

test('both ends bound the objects in a value', () => {
  const layout = { items: [{ a: 'u8' }] } as const;
  const value = { items: [{ a: 1 }, { a: 2 }] };
  const strict = binary(layout, { maxObjects: 3 });
  expect(through(binary(layout, { maxObjects: 4 }), value)).toEqual(value);
  expect(() => strict.encode(value)).toThrow(failure('ENCODE_FAILED', 'maxObjects'));
  expect(() => strict.decode(binary(layout).encode(value))).toThrow(failure('DECODE_FAILED', 'maxObjects'));
});

test('layouts that differ have names that differ, within 256 characters', () => {
  const many = Object.fromEntries(Array.from({ length: 99 }, (_, index) => [`field${index}`, 'u8']));
  const wide = (last: string) => ({ ...many, last });
  const all = [{ x: 'u8', y: 'u8' }, { y: 'u8', x: 'u8' }, { x: ['u8'], y: 'u8' }, wide('u8'), wide('i8')];
  const names = all.map((layout) => binary(layout).name);
  expect(names[2]).toBe('binary{x:[u8],y:u8}');
  expect(new Set(names).size).toBe(all.length);
  expect(Math.max(...names.map(({ length }) => length))).toBeLessThanOrEqual(256);
});

test.each([[{ a: 'int' }], [{ a: 'toString' }], [{ a: [] }], [{ a: [{}] }], [{ 0: 'u8' }], [undefined]])(
  'the layout %j is refused',
  (layout) => expect(() => binary(layout)).toThrow(failure('BAD_OPTION', 'In binary(), layout')),
);

test('damaged bytes decode or fail with a code', () => {
  const layout = { a: ['string'], b: [{ c: 'bool', d: 'bytes' }], e: 'u64' };
  expectOnlyCodedFailures(binary(layout), valuesOf(layout));
});
