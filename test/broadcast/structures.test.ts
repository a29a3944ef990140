import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Archive, ENTRY_COST, type Entry } from '../../plugins/broadcast/archive.js';
import { packIds, unpackIds } from '../../plugins/broadcast/message-id.js';
import { SeenCache } from '../../plugins/broadcast/seen-cache.js';
import { Wants } from '../../plugins/broadcast/wants.js';

const RUNS = { seed: 4, numRuns: 150 };
const small = (max: number) => fc.integer({ min: 0, max });
const steps = <T>(step: fc.Arbitrary<T>) => fc.array(step, { minLength: 20, maxLength: 150 });

test('ids survive packing', () => {
  const packed = small(20).chain((count) => fc.uint8Array({ minLength: 16 * count, maxLength: 16 * count }));
  fc.assert(
    fc.property(packed, (bytes) => void expect(packIds(unpackIds(bytes))).toEqual(bytes)),
    RUNS,
  );
});

test('the cache keeps its bound, and holds each key that it took until its time and little longer', () => {
  const step = fc.record({ key: small(40), author: small(9), life: small(8000), wait: small(300) });
  fc.assert(
    fc.property(steps(step), (script) => {
      const cache = new SeenCache(16);
      const model = new Map<string, number>();
      let now = 1e6;
      for (const { key, author, life, wait } of script) {
        now += wait;
        cache.sweep(now);
        if (cache.add(`${key}`, `${author}`, now + life))
          model.set(`${key}`, Math.max(now + life, model.get(`${key}`) ?? 0));
        const wrong = [...model].filter(([each, until]) => (cache.has(each) ? until < now - 1000 : until >= now));
        expect(wrong).toEqual([]);
        expect([...model.keys()].filter((each) => cache.has(each)).length).toBeLessThanOrEqual(16);
      }
      cache.sweep(now + 10_000);
      for (let n = 0; n < 16; n++) expect(cache.add(`new ${n}`, `${n}`, now + 20_000)).toBe(true);
    }),
    RUNS,
  );
});

test('the cache knows what it has forgotten, so a clock that is set back allows no replay', () => {
  const cache = new SeenCache(16);
  cache.add('id', 'author', 5000);
  cache.sweep(9000);
  cache.sweep(2000);
  expect([cache.has('id'), cache.mayHaveForgotten(5000), cache.mayHaveForgotten(7000)]).toEqual([false, true, false]);
});

test('the archive holds the newest messages that fit, and lists the fresh ones from any number on', () => {
  const step = fc.record({ size: small(3000), ttl: small(5000), wait: small(500), back: small(12), limit: small(8) });
  fc.assert(
    fc.property(steps(step), (script) => {
      const archive = new Archive(10_000);
      const added: Entry[] = [];
      let now = 0;
      for (const { size, ttl, wait, back, limit } of script) {
        now += wait;
        archive.sweep(now);
        added.push({ id: `${added.length}`, body: { length: size }, arrivedAt: now, letter: { ttl } } as Entry);
        archive.add(added.at(-1) as Entry);
        const cost = (from: number) => added.slice(from).reduce((sum, { body }) => sum + body.length + ENTRY_COST, 0);
        const live = added.filter((entry, index) => now - entry.arrivedAt < entry.letter.ttl && cost(index) <= 10_000);
        expect(added.filter(({ id }) => archive.get(id, now))).toEqual(live);
        const wanted = live.filter(({ id }) => Number(id) >= added.length - Math.min(back, limit));
        expect(archive.since(Math.max(0, archive.end - back), limit, now)).toEqual(wanted);
      }
    }),
    { ...RUNS, numRuns: 50 },
  );
});

test('whatever the liars claim, the one honest source is asked soon after its time, and nothing is left', () => {
  const claim = fc.record({ at: small(20), delay: small(2000), size: small(4 << 20) });
  fc.assert(
    fc.property(fc.array(claim, { maxLength: 14 }), small(2000), (liars, due) => {
      const asked = new Map<string, number>();
      let now = 0;
      const wants = new Wants<string>((source) => {
        expect(asked.has(source)).toBe(false);
        asked.set(source, now);
      });
      for (; now <= 60_000; now += 100) {
        for (const [index, { at, delay, size }] of liars.entries()) {
          if (at * 100 === now) wants.add('id', `liar ${index}`, size, 0, now + delay);
        }
        if (now === 2000) wants.add('id', 'honest', 0, 0, now + due);
        wants.review(now);
      }
      expect(asked.get('honest')).toBeGreaterThanOrEqual(2000 + due);
      // 1, 2, 4 and 8 are asked, a second apart.
      expect(asked.get('honest')).toBeLessThanOrEqual(2000 + due + 4100);
      expect(wants.isEmpty).toBe(true);
    }),
    RUNS,
  );
});
