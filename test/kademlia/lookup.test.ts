import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { lookup, type Search } from '../../plugins/kademlia/lookup.js';
import { range } from '../support/world.js';

interface Lead {
  position: bigint;
  version?: string;
}

const at = (position: number, version?: string): Lead => ({ position: BigInt(position), version });
const numbers = (leads: Lead[]) => leads.map(({ position }) => Number(position));
const nearest = (all: number[], target: number, count: number) =>
  all.toSorted((a, b) => (a ^ target) - (b ^ target)).slice(0, count);

function search(fields: Partial<Search<Lead>> & Pick<Search<Lead>, 'ask' | 'starts'>) {
  const after = (delay: number, callback: () => void) => {
    const timer = setTimeout(callback, delay);
    return { cancel: () => clearTimeout(timer) };
  };
  const same = (a: Lead, b: Lead) => a.version === b.version;
  return lookup({
    target: 0n,
    count: 4,
    paths: 2,
    alpha: 3,
    timeout: 4000,
    after,
    usable: () => true,
    same,
    ...fields,
  });
}

/** Routing tables with up to `k` of each bucket, spread over it. */
function tablesOf(all: number[], k: number) {
  const tables = new Map<number, number[]>();
  return (own: number) => {
    if (!tables.has(own)) {
      const buckets = range(33).map((): number[] => []);
      for (const other of all) buckets[Math.clz32(own ^ other)].push(other);
      const table = buckets.slice(0, 32).flatMap((bucket) => nearest(bucket, Math.imul(own, 0x9e3779b1) >>> 2, k));
      tables.set(own, table);
    }
    return tables.get(own) as number[];
  };
}

test('it finds exactly the nearest, and asks nobody twice, in whatever order the replies come', async () => {
  const keys = fc.uniqueArray(fc.nat(2 ** 30 - 1), { minLength: 2, maxLength: 80, size: 'max' });
  const shape = fc.record({ paths: fc.integer({ min: 1, max: 8 }), alpha: fc.integer({ min: 1, max: 4 }) });
  const property = fc.asyncProperty(
    fc.scheduler(),
    keys,
    fc.nat(2 ** 30 - 1),
    shape,
    async (order, all, goal, more) => {
      const tableOf = tablesOf(all, 4);
      const asked: number[] = [];
      const ask = ({ position }: Lead) => {
        asked.push(Number(position));
        return order.schedule(Promise.resolve(nearest(tableOf(Number(position)), goal, 4).map((key) => at(key))));
      };
      const found = await order.waitFor(search({ ...more, target: BigInt(goal), starts: [at(all[0])], ask }));
      expect(numbers(found)).toEqual(nearest(all, goal, 4));
      expect(new Set(asked).size).toBe(asked.length);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test('with a fifth of the nodes colluding, eight paths find the target where one does not', async () => {
  const all = range(1000).map((n) => Math.imul(n + 1, 0x2c1b3c6d) >>> 2);
  const colluders = all.filter((_, n) => n % 5 === 0);
  const honest = all.filter((_, n) => n % 5 !== 0);
  const tableOf = tablesOf(all, 3);
  const misses = async (paths: number) => {
    let missed = 0;
    for (const n of range(50)) {
      const goal = honest[n * 13 + 7];
      const lie = nearest(colluders, goal, 20);
      const answer = (key: number) =>
        (colluders.includes(key) ? lie : nearest(tableOf(key), goal, 20)).map((k) => at(k));
      const ask = async ({ position }: Lead) => answer(Number(position));
      const [first] = numbers(
        await search({ target: BigInt(goal), count: 20, paths, alpha: 1, starts: answer(honest[n]), ask }),
      );
      if (first !== goal) missed++;
    }
    return missed;
  };
  expect(await misses(1)).toBeGreaterThan(4);
  expect(await misses(8)).toBe(0);
});

test("an out-of-date lead does not hide another path's good one", async () => {
  const ask = async ({ position, version }: Lead) => {
    if (version === 'old') throw new Error('It has moved.');
    return { 8: [at(1, 'old')], 9: [at(1, 'new')] }[Number(position)] ?? [];
  };
  expect((await search({ starts: [at(8), at(9)], ask }))[0]).toEqual(at(1, 'new'));
});

test('endless leads use up one path, and the others finish', async () => {
  let asked = 0;
  const ask = async ({ position }: Lead) => {
    asked++;
    return position === 1000n ? [at(1)] : position > 1n ? [at(Number(position) - 1)] : [];
  };
  expect(numbers(await search({ alpha: 2, starts: [at(999), at(1000)], ask }))[0]).toBe(1);
  expect(asked).toBe(4 + 32 + 2);
});

test('a silent node is overtaken when it is slow, and given up at the timeout', async () => {
  vi.useFakeTimers();
  try {
    const asked: number[] = [];
    const ask = ({ position }: Lead) => {
      asked.push(Number(position));
      return position === 3n ? Promise.resolve([]) : new Promise<Lead[]>(() => {});
    };
    const found = search({ paths: 3, starts: [1, 2, 3, 4].map((key) => at(key)), ask });
    await vi.advanceTimersByTimeAsync(999);
    expect(asked).toEqual([1, 2, 3]);
    await vi.advanceTimersByTimeAsync(1);
    expect(asked).toEqual([1, 2, 3, 4]);
    await vi.advanceTimersByTimeAsync(4000);
    expect(numbers(await found)).toEqual([3]);
    expect(vi.getTimerCount()).toBe(0);
  } finally {
    vi.useRealTimers();
  }
});
