import { ClassicLevel } from 'classic-level';
import fc from 'fast-check';
import { createNode, inject, Store, type StoreRange } from 'peerbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MemoryStore } from '../../src/platform/memory-store.js';
import { ScopedStore } from '../../src/platform/scoped-store.js';
import { folder } from '../support/folder.js';
import { range } from '../support/world.js';

const ONE = Uint8Array.of(1);

class Keeper {
  store = inject(Store);
}

async function listed(store: Store, part?: StoreRange) {
  const entries = [];
  for await (const entry of store.entries(part)) entries.push(entry);
  return entries;
}

function watchBatches() {
  const batch = vi.spyOn(ClassicLevel.prototype, 'batch');
  onTestFinished(() => batch.mockRestore());
  return batch;
}

test('calls that nobody awaits in between give the same results on disk as in memory', async () => {
  await using node = await createNode({ dataDir: folder() });
  const key = fc.string({ unit: fc.constantFrom('a', '/', '\0', '\ufeff', '\uffff', '😀'), maxLength: 2 });
  const change = fc.record({ key, value: fc.option(fc.uint8Array({ maxLength: 2 }), { nil: undefined }) });
  const call = fc.oneof(
    fc.array(change).map((changes) => (store: Store) => store.write(changes)),
    key.map((name) => (store: Store) => store.get(name)),
    fc.record({ prefix: key, after: key }, { requiredKeys: [] }).map((part) => (store: Store) => listed(store, part)),
  );
  let run = 0;
  const property = fc.asyncProperty(fc.array(call, { minLength: 20, maxLength: 60 }), async (calls) => {
    const stores = [node.get(Store), new MemoryStore()].map((store) => new ScopedStore(store, `run ${run++}`));
    const [disk, memory] = await Promise.all(stores.map((store) => Promise.all(calls.map((each) => each(store)))));
    expect(disk).toStrictEqual(memory);
  });
  await fc.assert(property, { seed: 3, numRuns: 30 });
});

test('a value is copied when it is given, and a listing does not see later writes', async () => {
  await using node = await createNode({ dataDir: folder(), plugins: [Keeper] });
  const { store } = node.get(Keeper);
  const value = new Uint8Array(1000);
  for (const n of range(200)) store.put(`${1000 + n}`, value.fill(n));
  const seen = [];
  for await (const [, [n]] of store.entries()) {
    seen.push(n);
    await Promise.all([store.delete('1199'), store.put('2000', ONE)]);
  }
  expect(seen).toEqual(range(200));
});

test('writes that wait together are one batch, which is synced if any asks for it', async () => {
  await using node = await createNode({ dataDir: folder(), plugins: [Keeper] });
  const { store } = node.get(Keeper);
  const batch = watchBatches();
  await Promise.all(range(100).map((n) => store.write([{ key: `${n}`, value: ONE }], { sync: n === 50 })));
  await store.put('later', ONE);
  expect(batch.mock.calls.map(([operations, { sync }]) => [operations.length, sync])).toEqual([
    [100, true],
    [1, false],
  ]);
});

test('a write that the disk refuses is a coded error, and holds up no later call', async () => {
  const dataDir = folder();
  await using node = await createNode({ dataDir });
  const store = node.get(Store);
  watchBatches().mockRejectedValueOnce(new Error('No space left on device'));
  const failure = { code: 'STORE_FAILED', message: expect.stringMatching(/store: No space left/) };
  await expect(store.put('a', ONE)).rejects.toMatchObject(failure);
  await store.put('b', ONE);
  expect(await listed(store)).toEqual([['b', ONE]]);
});

test('once its node has closed, the store says so, also to a listing under way', async () => {
  const node = await createNode({ dataDir: folder() });
  const store = node.get(Store);
  await Promise.all([store.put('a', ONE), store.put('b', ONE)]);
  const listing = store.entries()[Symbol.asyncIterator]();
  await listing.next();
  await node.close();
  for (const call of [() => listing.next(), () => store.get('a'), () => store.put('a', ONE), () => listed(store)]) {
    await expect(call()).rejects.toMatchObject({ code: 'NODE_CLOSED' });
  }
});
