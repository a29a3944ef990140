import fc from 'fast-check';
import type { Peer } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { honest, never, numberOf, type Page, page, Reader, upTo } from './library.js';

const world = { seed: 1, latency: 10 };

test('whatever the other peers do, one honest peer gets each item delivered once, within the bound', async () => {
  const mood = fc.constantFrom('honest', 'short', 'empty', 'slow', 'silent', 'failing', 'lying');
  const setting = fc.record({
    seed: fc.nat(),
    moods: fc.array(fc.array(mood, { minLength: 1, maxLength: 4 }), { maxLength: 4 }),
    count: fc.nat(150),
    ordered: fc.boolean(),
    contiguous: fc.boolean(),
    maxBuffered: fc.integer({ min: 1, max: 60_000 }),
    maxAhead: fc.integer({ min: 1, max: 200 }),
  });
  const property = fc.asyncProperty(setting, ({ seed, moods, count, ...options }) =>
    simulate({ seed, latency: [1, 50], defaults: { logger: false } }, async (sim) => {
      const reader = await Reader.create(sim);
      for (const turns of [...moods, ['honest']]) {
        let turn = 0;
        await reader.server(async (items) => {
          const now = turns[turn++ % turns.length];
          if (now === 'failing') throw new Error('out of order');
          if (now === 'slow') await sim.sleep(4000);
          if (now === 'silent') await never();
          if (now === 'lying') return honest(items.map((item) => item + 1));
          return honest(items.slice(0, { short: 1, empty: 0 }[now as string]));
        });
      }
      const download = reader.start(upTo(count), {
        ...options,
        deliver(results) {
          if (options.ordered)
            expect(download.progress.buffered).toBeLessThanOrEqual(Math.max(1024, options.maxBuffered));
          reader.got.push(...results.map(({ value }) => numberOf(value)));
        },
      });
      expect(await download.done).toMatchObject({ delivered: count, total: count, bytes: count * 1024, buffered: 0 });
      expect(options.ordered ? reader.got : reader.got.sort((a, b) => a - b)).toEqual(upTo(count));
    }),
  );
  await fc.assert(property, { seed: 1, numRuns: 20 });
});

test.each([true, false])('a consumer that stops holds up requests and an endless list (ordered: %s)', (ordered) =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const { asked } = await reader.server();
    let [read, closed] = [0, false];
    function* endless() {
      try {
        for (;;) yield read++;
      } finally {
        closed = true;
      }
    }
    const deliver = () => sim.sleep(100_000);
    const download = reader.start(endless(), { ordered, deliver, maxBuffered: 100 * 1024, maxAhead: 500 });
    await sim.sleep(90_000);
    expect([asked.flat().length, read]).toEqual([100, 500]);
    download.cancel();
    await expect(download.done).rejects.toMatchObject({ code: 'ABORTED' });
    expect(closed).toBe(true);
    expect(sim.now()).toBeGreaterThan(100_000);
  }),
);

test('the bound follows the real size of values that were underestimated', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server((items) => items.map((item) => page(item, 10_240)));
    let most = 0;
    const download = reader.start(upTo(400), {
      valueSize: (value: Page) => value.length,
      maxBuffered: 300_000,
      deliver: async () => {
        await sim.sleep(1000);
        most = Math.max(most, download.progress.buffered);
      },
    });
    expect((await download.done).bytes).toBe(400 * 10_240);
    expect(most).toBeLessThan(450_000);
  }));

test('an async list may pause for longer than stallTimeout', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server();
    async function* growing() {
      yield* upTo(600);
      await sim.sleep(120_000);
      expect(reader.got).toHaveLength(600);
      yield 600;
    }
    const download = reader.start(growing());
    expect(download.progress.total).toBeUndefined();
    expect(await download.done).toMatchObject({ total: 601 });
    expect(reader.got).toEqual(upTo(601));
  }));

test('deliver can add to the list, as in a walk of a tree', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server();
    const download = reader.start([1], {
      ordered: false,
      async deliver(results) {
        await sim.sleep(5);
        for (const { item } of results) if (item < 256) download.add([2 * item, 2 * item + 1]);
      },
    });
    expect(await download.done).toMatchObject({ delivered: 511, total: 511 });
    expect(() => download.add([0])).toThrow(expect.objectContaining({ code: 'DOWNLOAD_ENDED' }));
  }));

test('a download resumes after a crash, until it is forgotten', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const server = await reader.server(honest, 100_000);
    const first = reader.start(upTo(500), { resume: 'pages' });
    expect(() => reader.start([], { resume: 'pages' })).toThrow(/is running/);
    await sim.until(() => reader.got.length > 200);
    await sim.crash(reader.node);
    await expect(first.done).rejects.toMatchObject({ code: 'NODE_CLOSED' });

    reader.node = await sim.restart(reader.node);
    await reader.node.connect(server.node.addresses);
    expect(await reader.start(upTo(500), { resume: 'pages' }).done).toMatchObject({ delivered: 500 });
    expect(reader.got).toEqual(upTo(500));
    await reader.downloader.forget('pages');
    expect((await reader.start(upTo(3), { resume: 'pages' }).done).bytes).toBe(3 * 1024);
  }));

test('a download ends with what its list or its consumer threw, or its signal', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server();
    const error = new Error('ours');
    const broken = { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error) }) };
    await expect(reader.start(broken).done).rejects.toBe(error);
    await expect(reader.start([1], { deliver: () => Promise.reject(error) }).done).rejects.toBe(error);
    await expect(reader.start([1], { signal: AbortSignal.abort() }).done).rejects.toMatchObject({ code: 'ABORTED' });
    expect(() => reader.start([1], { verify: undefined })).toThrow(/needs the option 'verify'/);
    expect(() => reader.start([1], { maxBatch: 0 })).toThrow(/maxBatch/);
  }));

test('a closing node lets a delivery finish, and stores its position', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server();
    reader.start(upTo(5), { resume: 'pages', deliver: () => sim.sleep(3000) });
    await sim.sleep(500);
    await sim.stop(reader.node);
    expect(sim.now()).toBeGreaterThan(3000);
    reader.node = await sim.restart(reader.node);
    expect(await reader.start(upTo(5), { resume: 'pages' }).done).toMatchObject({ delivered: 5, bytes: 0 });
  }));

test('deliver may await the closing of its node', () =>
  simulate({ ...world, timeLimit: 600_000 }, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server();
    const download = reader.start(upTo(100), { deliver: () => reader.node.close() });
    await expect(download.done).rejects.toMatchObject({ code: 'NODE_CLOSED' });
  }));

test('agreement waits for a quorum of distinct voters, whose answers may move', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const heads = new Map<Peer, number>();
    for (const head of [999, 7, 7, 6]) heads.set((await reader.server()).peer, head);
    const question = { ask: (peer: Peer) => heads.get(peer), key: (head: number) => head, quorum: 3 };
    await expect(reader.downloader.agree(question)).rejects.toMatchObject({
      code: 'NO_QUORUM',
      message: expect.stringContaining('at most 2 of 4'),
    });
    const agreed = reader.downloader.agree(question);
    await sim.sleep(1000);
    const [, ...others] = heads.keys();
    heads.set(others[2], 7);
    expect((await agreed).answer).toBe(7);
    expect((await agreed).peers.map(({ id }) => id)).toEqual(others.map(({ id }) => id));
    const asOne = reader.downloader.agree({ ...question, voter: () => 'one host' });
    await expect(asOne).rejects.toMatchObject({ code: 'NO_QUORUM' });
  }));
