import { isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';
import { decode, ExtData, encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import { msgpack } from 'peerbus';
import { expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { node } from '../support/programs.js';
import { fromHex, readVectors, toHex } from '../support/vectors.js';
import { expectOnlyCodedFailures, failure, through } from './expectations.js';

const codec = msgpack();
const key = fc.string({ unit: 'binary' }).filter((name) => name !== '__proto__');
const carried = fc.anything({
  key,
  maxDepth: 3,
  values: [
    fc.constantFrom(null, undefined, true, false),
    fc.double(),
    fc.maxSafeInteger(),
    fc.bigInt(),
    fc.date({ noInvalidDate: true }),
    fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) }),
  ],
  withMap: true,
  withSet: true,
  withTypedArray: true,
});

test('it reads every encoding in the public test suite', (context) => {
  const dashed = (hex: string) => fromHex(hex.replaceAll('-', ''));
  const meaningOf = (entry) => {
    if ('binary' in entry) return dashed(entry.binary);
    if ('timestamp' in entry) return new Date(entry.timestamp[0] * 1e3 + entry.timestamp[1] / 1e6);
    if ('ext' in entry) return new ExtData(entry.ext[0], dashed(entry.ext[1]));
    if ('number' in entry) return entry.number;
    return 'bignum' in entry ? BigInt(entry.bignum) : Object.values(entry)[0];
  };
  expect.assertions(233);
  for (const { msgpack: encodings, ...entry } of Object.values(
    readVectors('msgpack-test-suite.json', context),
  ).flat()) {
    for (const hex of encodings) expect(codec.decode(dashed(hex)), hex).toStrictEqual(meaningOf(entry));
  }
});

test('every value of the kinds that it carries arrives strictly equal', () => {
  fc.assert(
    fc.property(carried, (value) => isDeepStrictEqual(through(codec, value), value)),
    runs(1500),
  );
});

test('plain data is the MessagePack that other programs write', () => {
  const values = [fc.constant(null), fc.boolean(), fc.maxSafeInteger(), fc.float({ min: 0 }), key, fc.uint8Array()];
  const property = fc.property(fc.anything({ key, values, maxDepth: 3 }), (value) => {
    expect(toHex(codec.encode(value))).toBe(toHex(encode(value)));
  });
  fc.assert(property, runs(300));
});

test.each([
  [undefined, 'd46500'],
  [-0, 'd46501'],
  [new Date(Number.NaN), 'd46502'],
  [128n, 'd5640080'],
  [-128n, 'd46480'],
  [new Map([[1, 2]]), '93d466000102'],
  [new Set([1]), '92d4660101'],
  [Uint8Array.of(9).buffer, 'd5670009'],
  [Uint16Array.of(1, 258).subarray(1), 'c70367040201'],
  ['\ud83d', 'd5683dd8'],
  [new ExtData(7, Uint8Array.of(1)), 'd40701'],
])('%o has its documented bytes', (value, hex) => {
  expect(toHex(codec.encode(value))).toBe(hex);
  expect(codec.decode(fromHex(hex))).toStrictEqual(value);
});

test('a byte-order mark survives in a plain string of any length, as a key too', () => {
  for (const length of [0, 197, 198, 70_000]) {
    const marked = `\ufeff${'a'.repeat(length)}`;
    expect(through(codec, { [marked]: [marked, 1] })).toStrictEqual({ [marked]: [marked, 1] });
    expect(toHex(codec.encode(marked))).toBe(toHex(encode(marked)));
  }
});

test('a 64-bit integer is a number exactly when that is safe', () => {
  for (const value of [2n ** 53n - 1n, 2n ** 53n, 2n ** 53n + 1n, 1n - 2n ** 53n, -(2n ** 53n), -(2n ** 63n)]) {
    const expected = Number.isSafeInteger(Number(value)) ? Number(value) : value;
    expect(codec.decode(encode([value, 1], { useBigInt64: true }))).toStrictEqual([expected, 1]);
  }
});

test('a Buffer, a bare object and an object of another realm arrive as plain ones', () => {
  const value = [Buffer.from([1]), Object.assign(Object.create(null), { a: 1 }), runInNewContext('({ b: [2] })')];
  expect(codec.decode(Buffer.from(codec.encode(value)))).toStrictEqual([Uint8Array.of(1), { a: 1 }, { b: [2] }]);
});

test.each([
  ['a class instance', new (class Point {})(), ' is a Point'],
  ['a subclass of Map', new (class Cache extends Map {})(), ' is a Cache'],
  ['an error', new Error('no'), ' is an Error'],
  ['a function', () => 1, ' is a function'],
  ['a symbol', Symbol('s'), ' is a symbol'],
  ['a hole', new Array(2 ** 31), '[0] is a hole'],
  ['a huge bigint', 2n ** 8191n, ' is a bigint of over 1024 B'],
  ['an extension that would arrive as something else', new ExtData(101, Uint8Array.of(0)), ' is an ExtData'],
  ['a __proto__ key', JSON.parse('{"__proto__":1}'), '.__proto__ is a key'],
  ['a key that is not UTF-8', { '\ud800': 1 }, '.\ud800 is a key'],
  ['a part of a Map', new Map([['k', /x/]]), '.k is a RegExp'],
])('it names %s', (_, part, words) => {
  expect(() => codec.encode({ items: [0, part] })).toThrow(failure('ENCODE_FAILED', `value.items[1]${words}`));
});

test('a __proto__ key from a peer changes no prototype', () => {
  const admin = toHex(encode({ admin: true }));
  for (const name of [encode('__proto__'), encode(new ExtData(104, Buffer.from('__proto__', 'utf16le')))]) {
    expect(() => codec.decode(fromHex(`81${toHex(name)}${admin}`))).toThrow(failure('DECODE_FAILED', '__proto__'));
  }
});

test.each([
  ['dd01ffffff'.repeat(200), 'cut short'],
  ['dfffffffff', 'cut short'],
  ['dbffffffff', 'cut short'],
  ['', 'cut short'],
  ['0101', '1 B after its end'],
  ['d46600', 'malformed collection'],
  ['92d4660001', 'malformed Map'],
  ['d46509', 'malformed constant'],
  ['d4677f', 'malformed typed array'],
  ['d5670401', 'not valid msgpack'],
  ['c70064', 'malformed bigint'],
])('it refuses malformed input %#', (hex, words) => {
  expect(() => codec.decode(fromHex(hex))).toThrow(failure('DECODE_FAILED', words));
});

test('keys that could be made to collide are bounded at both ends, and small whole numbers are not', () => {
  const keys = (length: number, keyAt) => new Set(Array.from({ length }, (_, index) => keyAt(index)));
  const colliding = (index: number) => BigInt(index) << 64n;
  expect(through(codec, keys(5000, Number)).size).toBe(5000);
  expect(through(codec, keys(1024, colliding)).size).toBe(1024);
  expect(() => codec.encode(keys(1025, colliding))).toThrow(failure('ENCODE_FAILED', 'over 1024 numeric keys'));
  const tag = decode(fromHex('d46601'));
  const forged = encode([tag, ...keys(1025, (index: number) => index + 0.5)]);
  expect(() => codec.decode(forged)).toThrow(failure('DECODE_FAILED', 'over 1024 numeric keys'));
});

test('sender and receiver agree on every value, whatever the limits', () => {
  const passes = (attempt: () => unknown) => {
    try {
      attempt();
      return true;
    } catch {
      return false;
    }
  };
  const limits = fc.record({ maxObjects: fc.integer({ min: 1, max: 12 }), maxDepth: fc.integer({ min: 1, max: 4 }) });
  const property = fc.property(carried, limits, (value, options) => {
    const strict = msgpack(options);
    const bytes = codec.encode(value);
    return passes(() => strict.encode(value)) === passes(() => strict.decode(bytes));
  });
  fc.assert(property, runs(1500));
});

test('encoding changes neither the value nor an earlier result', () => {
  const values = [{ list: [undefined, 1n] }, 'x'.repeat(100_000), { after: 1 }];
  const copies = structuredClone(values);
  const results = values.map((value) => codec.encode(value));
  expect(values).toStrictEqual(copies);
  expect(results.map((bytes) => codec.decode(bytes))).toStrictEqual(copies);
});

test('damaged bytes decode or fail with a code', () => expectOnlyCodedFailures(codec, carried));

test('keys that are numbers, or look like their mask, arrive as they were sent', () => {
  const inner = { b: 1, 1023: 2, 0: 3, '\u00001023': 4, '\0': 5, '\0__proto__': 6, '007': 7, [2 ** 30]: 8 };
  const value = [inner, new Map([[inner, new Set([{ 5: inner }])]])];
  const arrived = codec.decode(codec.encode(value));
  expect(arrived).toStrictEqual(value);
  expect(Object.keys(arrived[0])).toEqual(Object.keys(inner));
  expect(codec.decode(fromHex('82cd03ff01ff02'))).toStrictEqual({ 1023: 1, '-1': 2 });
});

test('an object with the key 1023 takes no room for the keys below it, in a small message or a large one', async () => {
  const program = `
    import { msgpack } from 'peerbus';
    const list = (item, count) => Uint8Array.from([0xdc, count >> 8, count & 0xff, ...Array(count).fill(item).flat()]);
    const [named, numbered] = [[0x81, 0xa4, ...Buffer.from('1023'), 0], [0x81, 0xcd, 3, 0xff, 0]];
    const messages = [list(named, 10_000), list(numbered, 10_000), ...Array(100).fill(list(named, 100))];
    console.log(messages.flatMap((bytes) => msgpack().decode(bytes)).filter((each) => each[1023] === 0).length);`;
  const flags = ['--max-old-space-size=48', '--input-type=module', '--eval', program];
  expect(await node(flags)).toMatchObject({ code: 0, stdout: '30000\n' });
});
