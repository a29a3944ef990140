import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isSuspect, KBuckets } from '../../plugins/kademlia/k-buckets.js';
import { fromPosition, heightBetween, nearestTo, positionAt, toPosition } from '../../plugins/kademlia/position.js';
import { Shelf } from '../../plugins/kademlia/shelf.js';
import { range } from '../support/world.js';

const RUNS = { seed: 1, numRuns: 50 };
const anyPosition = fc.bigInt(0n, 2n ** 256n - 1n);

test('heights are exact, also next to a power of two', () => {
  for (const height of range(256)) {
    const bit = 1n << BigInt(height);
    expect([heightBetween(0n, bit - 1n), heightBetween(0n, bit), heightBetween(0n, 2n * bit - 1n)]).toEqual([
      height - 1,
      height,
      height,
    ]);
  }
  const property = fc.property(anyPosition, fc.nat(255), anyPosition, (origin, height, noise) => {
    expect(heightBetween(origin, positionAt(origin, height, noise))).toBe(height);
    expect(Buffer.from(fromPosition(origin)).toString('hex')).toBe(origin.toString(16).padStart(64, '0'));
    expect(toPosition(fromPosition(origin))).toBe(origin);
  });
  fc.assert(property, RUNS);
});

test('buckets keep their limits, lose no live entry to a newcomer, and sort as a full scan does', () => {
  const step = fc.record({
    action: fc.constantFrom('put', 'put', 'put', 'fail', 'remove'),
    key: fc.nat(63),
    subnet: fc.constantFrom('a', 'b', undefined),
  });
  const property = fc.property(
    fc.nat(63),
    fc.nat(63),
    fc.array(step, { maxLength: 60, size: 'max' }),
    // Keys that differ in the prefix of their positions, across its end, and only far below it.
    fc.constantFrom(250, 223, 193, 0),
    (own, goal, steps, lowest) => {
      const place = (key: number) => BigInt(key) << BigInt(lowest);
      const buckets = new KBuckets(place(own), { k: 4, subnetPerBucket: 2, subnetPerTable: 3 });
      const model = new Set<string>();
      for (const [now, { action, key, subnet }] of steps.entries()) {
        const id = String(key);
        const slot = buckets.get(id);
        if (action === 'fail' && slot) slot.failedAt = now;
        if (action === 'remove') expect(buckets.remove(id) !== undefined).toBe(model.delete(id));
        if (action !== 'put') continue;
        const suspects = buckets.all().filter(isSuspect);
        const replaced = buckets.put({ id, position: place(key), subnet }, now);
        if (replaced) model.add(id);
        for (const entry of replaced ?? []) {
          expect(suspects.map((each) => each.entry)).toContain(entry);
          model.delete(entry.id);
        }
      }
      const entries = buckets.all().map(({ entry }) => entry);
      expect(new Set(entries.map(({ id }) => id))).toEqual(model);
      expect(model.has(String(own))).toBe(false);
      const inSubnet = (list: typeof entries) =>
        Math.max(...['a', 'b'].map((s) => list.filter((e) => e.subnet === s).length));
      expect(inSubnet(entries)).toBeLessThanOrEqual(3);
      for (const height of range(6)) {
        const bucket = buckets.at(lowest + height).map(({ entry }) => entry);
        expect(bucket.length).toBeLessThanOrEqual(4);
        expect(inSubnet(bucket)).toBeLessThanOrEqual(2);
      }
      expect(buckets.closest(place(goal), 5)).toEqual(entries.sort(nearestTo(place(goal))).slice(0, 5));
    },
  );
  fc.assert(property, RUNS);
});

function itemOf(fields: object) {
  const base = { position: 1n, author: 'a', key: '', provider: false, seq: 1, expires: 100 };
  return { ...base, data: new Uint8Array(0), bytes: new Uint8Array(488), ...fields };
}

test('a shelf stays within its quotas, and gives them back as items expire', () => {
  const id = fc.constantFrom('a', 'b', 'c', 'd');
  const offer = fc.record({ author: id, sender: id, position: fc.bigInt(0n, 4n), seq: fc.nat(5), size: fc.nat(1500) });
  const property = fc.property(fc.array(offer, { maxLength: 60, size: 'max' }), (offers) => {
    const shelf = new Shelf('me', { storeQuota: 6000, peerQuota: 3000 }, () => {});
    for (const { sender, size, ...fields } of offers) {
      const before = shelf.get(fields.position, fields.author);
      const outcome = shelf.offer(itemOf({ ...fields, bytes: new Uint8Array(size) }), sender, '');
      expect(outcome === 'OUTDATED').toBe(before !== undefined && before.item.seq >= fields.seq);
      expect(shelf.get(fields.position, fields.author)).toBe(typeof outcome === 'string' ? before : outcome);
    }
    const held = shelf.positions().flatMap((position) => shelf.at(position, 0));
    const cost = (list: typeof held) => list.reduce((sum, { item }) => sum + item.bytes.length + 512, 0);
    expect(cost(held)).toBeLessThanOrEqual(6000);
    for (const who of 'abcd') {
      expect(cost(held.filter(({ item, sender }) => item.author === who || sender === who))).toBeLessThanOrEqual(3000);
    }
    shelf.expire(100);
    expect(shelf.isEmpty).toBe(true);
    for (const n of range(6)) {
      const author = n < 3 ? 'a' : 'b';
      expect(shelf.offer(itemOf({ position: BigInt(n), author }), author, '')).toBeTypeOf('object');
    }
  });
  fc.assert(property, RUNS);
});

test('a key keeps its first 20 authors, and a topic its latest 64 providers', () => {
  const shelf = new Shelf('me', { storeQuota: 1e9, peerQuota: 1e9 }, () => {});
  for (const author of range(70).map(String)) {
    shelf.offer(itemOf({ author }), author, '');
    shelf.offer(itemOf({ author, position: 2n, provider: true }), author, '');
  }
  const authorsAt = (position: bigint) => shelf.at(position, 0).map(({ item }) => Number(item.author));
  expect(authorsAt(1n)).toEqual(range(20));
  expect(authorsAt(2n)).toEqual(range(70).slice(6));
});
