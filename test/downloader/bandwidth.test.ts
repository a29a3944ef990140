import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { never, page, Reader, upTo } from './library.js';

const SIZE = 8192;
/** Setting this also prints each seed's figure. */
const RUNS = Number(process.env.PEERBUS_RUNS ?? 8);

test.each(upTo(RUNS))(
  'five unequal peers, a liar and a staller give 85 percent of the honest bandwidth: seed %i',
  (seed) =>
    simulate({ seed, latency: [20, 80] }, async (sim) => {
      const reader = await Reader.create(sim);
      const rates = [25, 50, 100, 200, 400].map((rate) => Math.round(1000 * rate * (0.75 + sim.random.float() / 2)));
      const truth = (items: number[]) => items.map((item) => page(item, SIZE));
      // Both behave for a while, so that they are trusted with more when they turn.
      const turning = (bad: (items: number[]) => ReturnType<typeof truth> | Promise<never>) => {
        let good = sim.random.int(4);
        return (items: number[]) => (good-- > 0 ? truth(items) : bad(items));
      };
      const lie = (items: number[]) => truth(items.map((item) => item + 1));
      const joins = [
        ...rates.map((rate) => () => reader.server(truth, rate)),
        () => reader.server(turning(lie), 400_000),
        () => reader.server(turning(never), 400_000),
      ];
      for (const join of sim.random.sample(joins)) await join();

      const count = 1500;
      const start = sim.now();
      await reader.start(upTo(count), { itemSize: SIZE, maxBuffered: 4 * 2 ** 20 }).done;
      const share = (count * SIZE) / ((sim.now() - start) / 1000) / rates.reduce((a, b) => a + b);
      if (process.env.PEERBUS_RUNS) console.log(`share ${share.toFixed(3)}`);
      expect(reader.got).toEqual(upTo(count));
      expect(share).toBeGreaterThan(0.85);
      expect(reader.node.peers.size).toBe(6);
    }),
);

test('requests grow with the throughput of their peer', () =>
  simulate({ seed: 1, latency: 20 }, async (sim) => {
    const reader = await Reader.create(sim);
    const [slow, quick] = [await reader.server(undefined, 80_000), await reader.server(undefined, 400_000)];
    await reader.start(upTo(4000)).done;
    const median = ({ asked }: typeof slow) =>
      asked.map(({ length }) => length).sort((a, b) => a - b)[asked.length >> 1];
    expect(median(quick) / median(slow)).toBeGreaterThan(4);
    expect(median(quick) / median(slow)).toBeLessThan(6);
  }));

test('requests grow with the round trip, also if it lengthens midway', () =>
  simulate({ seed: 1, latency: 5 }, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server(undefined, 100_000);
    const download = reader.start(upTo(6000));
    await sim.sleep(2000);
    sim.set({ latency: 900 });
    await sim.sleep(25_000);
    const before = download.progress.bytes;
    await sim.sleep(20_000);
    expect((download.progress.bytes - before) / 20).toBeGreaterThan(80_000);
  }));
