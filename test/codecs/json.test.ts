import fc from 'fast-check';
import { json } from 'peerbus';
import { expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { expectOnlyCodedFailures, failure, through } from './expectations.js';

const codec = json();

test('it writes what JSON.stringify does, and reads what JSON.parse does', () => {
  const property = fc.property(
    fc.array(fc.anything({ withDate: true, stringUnit: 'binary', maxDepth: 3 })),
    (value) => {
      expect(Buffer.from(codec.encode(value)).toString()).toBe(JSON.stringify(value));
      expect(through(codec, value)).toEqual(JSON.parse(JSON.stringify(value)));
    },
  );
  fc.assert(property, runs(300));
});

test('undefined and a lone surrogate arrive', () => {
  expect(through(codec, undefined)).toBeUndefined();
  expect(through(codec, '\ud800')).toBe('\ud800');
});

test('it names the part at which JSON.stringify fails', () => {
  expect(() => codec.encode({ items: [{}, { n: 1n }] })).toThrow(failure('ENCODE_FAILED', 'value.items[1].n cannot'));
  expect(() => codec.encode(() => 1)).toThrow(failure('ENCODE_FAILED', 'value is a function'));
});

test('a __proto__ key is an ordinary property', () => {
  const value = codec.decode(Buffer.from('{"__proto__":{"admin":true}}'));
  expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
  expect(Object.keys(value)).toEqual(['__proto__']);
});

test('brackets within strings count for nothing, whatever is escaped before them', () => {
  const property = fc.property(fc.array(fc.string({ unit: fc.constantFrom(...'[]{}"\\') })), (strings) => {
    expect(through(json({ maxObjects: 1 }), strings)).toEqual(strings);
    expect(() => json({ maxObjects: 1 }).encode([...strings, []])).toThrow(failure('ENCODE_FAILED', 'maxObjects'));
  });
  fc.assert(property, runs(300));
});

test('damaged bytes decode or fail with a code', () => expectOnlyCodedFailures(codec, fc.jsonValue()));
