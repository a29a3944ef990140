import { ExtData, encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import { binary, bytes, json, msgpack, protobuf, text } from 'peerbus';
import protobufjs from 'protobufjs';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { peerbus } from '#proto/link';
import { fromHex, readVectors } from '../support/vectors.js';

const SEEDED = { seed: 1, numRuns: 300 };
const through = (codec, value) => codec.decode(codec.encode(value));
const failure = (code: string, pattern: RegExp) =>
  expect.objectContaining({ code, message: expect.stringMatching(pattern) });
const nested = (depth: number) => JSON.parse('['.repeat(depth) + ']'.repeat(depth));
const RECORD = binary({ a: 'u8', b: 'i32', c: 'u64', d: 'f64', e: 'bool', f: 'string', g: 'bytes' });
const Item = protobufjs
  .parse(
    'syntax = "proto3"; message Item { uint32 id = 1; repeated Item parts = 2; bytes data = 3; uint64 big = 4; float weight = 5; map<string, string> tags = 6; }',
  )
  .root.lookupType('Item');

test('msgpack reads all of the public test suite', (context) => {
  const dashed = (hex: string) => fromHex(hex.replaceAll('-', ''));
  const expected = ({ msgpack: _, ...entry }) => {
    if ('binary' in entry) return dashed(entry.binary);
    if ('timestamp' in entry) return new Date(entry.timestamp[0] * 1e3 + entry.timestamp[1] / 1e6);
    if ('ext' in entry) return new ExtData(entry.ext[0], dashed(entry.ext[1]));
    if ('bignum' in entry && !Number.isSafeInteger(Number(entry.bignum))) return BigInt(entry.bignum);
    return 'number' in entry ? entry.number : Object.values(entry)[0];
  };
  const cases = Object.values(readVectors('msgpack-test-suite.json', context)).flat() as never[];
  const pairs = cases.flatMap((entry) => (entry as { msgpack: string[] }).msgpack.map((hex) => [hex, expected(entry)]));
  expect(pairs).toHaveLength(233);
  for (const [hex, value] of pairs) expect(msgpack().decode(dashed(hex)), hex).toEqual(value);
});

test('msgpack gives back what it was given, or refuses it', () => {
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withTypedArray: true,
    stringUnit: 'binary',
  });
  let carried = 0;
  const property = fc.property(anything, (value) => {
    let encoded: Uint8Array;
    try {
      encoded = msgpack().encode(value);
    } catch (error) {
      expect(error.code).toBe('ENCODE_FAILED');
      return;
    }
    carried++;
    expect(msgpack().decode(encoded)).toEqual(value);
  });
  fc.assert(property, SEEDED);
  expect(carried).toBeGreaterThan(100);
});

test('msgpack carries dates, bigints, undefined and bytes, and keeps plain data plain', () => {
  const value = {
    at: new Date(1e12 + 1),
    big: [-(2n ** 70n), 255n, 0n],
    none: undefined,
    zero: -0,
    raw: Uint8Array.of(1),
  };
  expect(through(msgpack(), value)).toStrictEqual(value);
  expect(through(msgpack(), undefined)).toBeUndefined();
  expect(msgpack().encode({ a: [1, 'b', null, 2 ** 40] })).toEqual(encode({ a: [1, 'b', null, 2 ** 40] }));
});

test.each([new Map([[1, 2]]), new Set(), new Date(Number.NaN), new Float32Array(1), new URL('a:b'), '\ud800'])(
  'msgpack names the part that it cannot carry: %o',
  (part) =>
    expect(() => msgpack().encode({ items: [0, part] })).toThrow(failure('ENCODE_FAILED', /^value\.items\[1\] /)),
);

test('a __proto__ key changes no prototype', () => {
  const hostile = JSON.parse('{"__proto__":{"admin":true}}');
  expect(() => msgpack().decode(encode(hostile))).toThrow(failure('DECODE_FAILED', /__proto__/));
  expect(through(json(), hostile).admin).toBeUndefined();
});

test.each(Object.entries({ json, msgpack }))('%s bounds depth and objects at both ends', (_, codec) => {
  const roomy = codec({ maxDepth: 300, maxObjects: 600_000 });
  expect(through(codec(), nested(256))).toEqual(nested(256));
  expect(through(codec(), ['['.repeat(300), '\\"{'.repeat(300)])).toHaveLength(2);
  for (const [value, limit] of [
    [nested(257), /maxDepth/],
    [Array(500_000).fill({}), /maxObjects/],
  ]) {
    expect(() => codec().encode(value)).toThrow(failure('ENCODE_FAILED', limit));
    expect(() => codec().decode(roomy.encode(value))).toThrow(failure('DECODE_FAILED', limit));
  }
});

test('msgpack does not believe an announced length', () => {
  expect(() => msgpack().decode(fromHex('dd01ffffff'.repeat(200)))).toThrow(failure('DECODE_FAILED', /cut short/));
});

test.each([z.object({ x: z.number() }), v.object({ x: v.number() })])(
  'a Standard Schema checks what arrives',
  (schema) => {
    for (const codec of [json(schema), msgpack(schema)]) {
      expect(through(codec, { x: 1 })).toEqual({ x: 1 });
      expect(() => through(codec, { x: 'one' })).toThrow(failure('DECODE_FAILED', /^value\.x does not fit/));
    }
  },
);

test('text and bytes carry exactly what they are given', () => {
  fc.assert(
    fc.property(
      fc.string({ unit: 'binary', maxLength: 300 }),
      (value) => through(text(), `\ufeff${value}`) === `\ufeff${value}`,
    ),
    SEEDED,
  );
  expect(() => text().encode('\udc00')).toThrow(failure('ENCODE_FAILED', /surrogate/));
  expect(() => bytes().encode('text' as never)).toThrow(failure('ENCODE_FAILED', /a string/));
});

test('binary packs little-endian, and checks each field', () => {
  expect(binary({ id: 'u32', name: 'string' }).encode({ id: 258, name: 'a' })).toEqual(fromHex('020100000100000061'));
  const record = fc.record({
    a: fc.nat(255),
    b: fc.integer(),
    c: fc.bigInt(0n, 2n ** 64n - 1n),
    d: fc.double(),
    e: fc.boolean(),
    f: fc.string(),
    g: fc.uint8Array(),
  });
  fc.assert(
    fc.property(record, (value) => void expect(through(RECORD, value)).toEqual(value)),
    SEEDED,
  );
  const [good] = fc.sample(record, { seed: 1, numRuns: 1 });
  for (const [key, bad] of Object.entries({ a: 256, b: 0.5, c: -1n, e: 1, f: undefined, g: 'x', h: 0 })) {
    expect(() => RECORD.encode({ ...good, [key]: bad })).toThrow(
      failure('ENCODE_FAILED', new RegExp(`^value.${key} `)),
    );
  }
});

test('protobuf takes reflected and generated types, and loses nothing in silence', () => {
  const item = {
    id: 1,
    parts: [{ id: 0, data: Uint8Array.of(7) }],
    big: 2 ** 40,
    weight: 0.1,
    tags: { a: 'b' },
    data: new Uint8Array(),
  };
  expect(through(protobuf(Item), item)).toMatchObject({ id: 1, tags: { a: 'b' } });
  expect(through(protobuf(peerbus.link.Cause), { code: 'X' }).code).toBe('X');
  for (const bad of [{ id: 2 ** 32 }, { id: -1 }, { id: 'one' }, { idd: 1 }]) {
    expect(() => protobuf(Item).encode({ parts: [bad] })).toThrow(failure('ENCODE_FAILED', /^value\.parts\[0\]\.id/));
  }
  expect(() => protobuf(peerbus.link.Cause).encode({ cod: 'X' } as never)).toThrow(
    failure('ENCODE_FAILED', /value\.cod/),
  );
});

test('any bytes either decode or fail with DECODE_FAILED', () => {
  const property = fc.property(fc.uint8Array({ maxLength: 60 }), (garbage) => {
    for (const codec of [text(), json(), msgpack(), RECORD, protobuf(Item)]) {
      try {
        codec.decode(garbage);
      } catch (error) {
        expect(error.code).toBe('DECODE_FAILED');
      }
    }
  });
  fc.assert(property, SEEDED);
});
