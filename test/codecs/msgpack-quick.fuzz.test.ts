// The fast path must agree with the library wherever it does not give up.
import { decode, encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import { msgpack } from 'peerbus';
import { expect, test } from 'vitest';
import { quickDecode } from '../../src/message/codecs/msgpack-quick-decode.js';
import { quickEncode } from '../../src/message/codecs/msgpack-quick-encode.js';
import { runs } from '../support/fuzz.js';
import { toHex } from '../support/vectors.js';

const LIMITS = { maxObjects: 500_000, maxDepth: 256 };
const EDGES = [5, 7, 8, 15, 16, 31, 32].flatMap((bits) => [-1, 0, 1].flatMap((by) => [2 ** bits + by, by - 2 ** bits]));
const fraction = fc.double().filter((value) => !Object.is(value, -0));
const scalar = fc.oneof(
  fc.constantFrom(null, true, false, ...EDGES),
  fraction,
  fc.string({ maxLength: 40, size: 'max' }),
);
const name = fc.string().filter((each) => !/^(__proto__|\d+)$/.test(each));
const mapOf = (item: fc.Arbitrary<unknown>, maxKeys: number) =>
  fc.dictionary(name, item, { maxKeys, size: 'max', noNullPrototype: true });
const plain = fc.oneof(
  fc.array(scalar, { maxLength: 18, size: 'max' }),
  mapOf(scalar, 18),
  mapOf(fc.oneof(scalar, fc.array(mapOf(scalar, 1), { maxLength: 2 })), 4),
);

test('small plain data takes the fast path, and has the same bytes there', () => {
  const property = fc.property(fc.oneof(plain, fc.maxSafeInteger()), (value) => {
    const bytes = encode(value);
    expect(toHex(quickEncode(value, LIMITS))).toBe(toHex(bytes));
    // Of the 64-bit integers, it reads only the unsigned.
    if (!bytes.includes(0xd3)) expect(quickDecode(bytes, LIMITS)).toStrictEqual(value);
  });
  fc.assert(property, runs(300));
});

test('altered or cut bytes are read as the library reads them, or not at all', () => {
  const property = fc.property(plain, fc.nat(), fc.nat(255), fc.nat(2), (value, at, byte, cut) => {
    const whole = encode(value);
    const bytes = whole.with(at % whole.length, byte).subarray(0, whole.length - cut);
    const read = quickDecode(bytes, LIMITS);
    if (read !== undefined) expect(read).toStrictEqual(decode(bytes));
  });
  fc.assert(property, runs(300));
});

test('a getter may encode another value', () => {
  const codec = msgpack();
  const value = {
    first: 'outer',
    get second() {
      return codec.encode(['inner']).length;
    },
  };
  expect(codec.decode(codec.encode(value))).toEqual({ first: 'outer', second: 7 });
});
