import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MemoryStore } from '../../src/platform/memory-store.js';
import { ScopedStore } from '../../src/platform/scoped-store.js';
import type { Store, StoreRange } from '../../src/platform/store.js';

// The last three sort differently in UTF-16 and in UTF-8.
const word = fc.string({ unit: fc.constantFrom('a', '/', '%', '2', 'F', '\uffff', '😀', '😁'), maxLength: 3 });
const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const ONE = Uint8Array.of(1);

async function keysOf(store: Store, range?: StoreRange) {
  const keys = [];
  for await (const [key] of store.entries(range)) keys.push(key);
  return keys;
}

test('each namespace lists only its own keys, in the order of their UTF-8 bytes', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.oneof(fc.constantFrom('a', 'a/', 'a%2F', ''), word), word, fc.boolean()), {
        size: 'medium',
      }),
      fc.record({ prefix: word, after: word }, { requiredKeys: [] }),
      async (writes, range) => {
        const store = new MemoryStore();
        const model = new Map(writes.map(([space]) => [space, new Set<string>()]));
        for (const [space, key, put] of writes) {
          await new ScopedStore(store, space).write([{ key, value: put ? ONE : undefined }]);
          model.get(space)?.[put ? 'add' : 'delete'](key);
        }
        const { prefix = '', after } = range;
        const inRange = (key: string) => key.startsWith(prefix) && (after === undefined || byBytes(key, after) > 0);
        for (const [space, keys] of model) {
          expect(await keysOf(new ScopedStore(store, space), range)).toEqual([...keys].filter(inRange).sort(byBytes));
        }
      },
    ),
    { seed: 1, numRuns: 200 },
  ));

test('values are copied on the way in and out, a Buffer too', async () => {
  const store = new MemoryStore();
  const value = Buffer.of(1);
  const written = store.put('key', value);
  value.fill(2);
  await written;
  (await store.get('key'))?.fill(3);
  for await (const [, listed] of store.entries()) listed.fill(4);
  expect(await store.get('key')).toEqual(ONE);
});

test('a listing does not see writes made while it runs', async () => {
  const store = new MemoryStore();
  for (const key of ['a', 'b']) await store.put(key, ONE);
  const seen = [];
  for await (const [key] of store.entries()) {
    seen.push(key);
    await Promise.all([store.delete('b'), store.put('c', ONE)]);
  }
  expect(seen).toEqual(['a', 'b']);
});

test.each([
  { key: 'b', value: 'text' },
  { key: 5, value: ONE },
  { key: '\ud800', value: ONE },
])('a batch with a bad change writes nothing: %#', async (bad) => {
  const store = new ScopedStore(new MemoryStore(), 'space');
  await expect(store.write([{ key: 'a', value: ONE }, bad as never])).rejects.toMatchObject({ code: 'BAD_OPTION' });
  expect(await keysOf(store)).toEqual([]);
});
