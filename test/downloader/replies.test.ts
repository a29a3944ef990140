import { simulate } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { honest, never, numberOf, type Page, page, Reader, upTo } from './library.js';

const world = { seed: 1, latency: 10 };
const keys = { ofItem: (item: number) => item, ofValue: numberOf };

test('the rest of a short reply is asked for again', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server((items) => honest(items.slice(0, 3)));
    await reader.start(upTo(200), { stallTimeout: 1000 }).done;
    expect(reader.got).toEqual(upTo(200));
  }));

test.each([
  ['gaps', {}, (items: number[], has: number) => items.map((item) => (item % 2 === has ? page(item) : undefined))],
  ['keys', { keys }, (items: number[], has: number) => honest(items.filter((item) => item % 2 === has))],
])('two peers with half each make a whole, by %s', (_, changes, answer) =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server((items) => answer(items, 0));
    await reader.server((items) => answer(items, 1));
    await reader.start(upTo(300), { ...changes, stallTimeout: 3000 }).done;
    expect(reader.got).toEqual(upTo(300));
  }),
);

test('what a peer lacks is not asked of it again until a refresh', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    let stocked = false;
    const { peer, asked } = await reader.server((items) => (stocked ? honest(items) : []));
    const download = reader.start(upTo(40));
    await sim.sleep(10_000);
    expect(asked.flat()).toEqual(upTo(40));
    stocked = true;
    download.refresh(peer);
    await sim.until(() => reader.got.length === 40, { timeout: 500 });
  }));

test('only peers that may have an item are asked, in ranges if the job says so', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const [full, part, shunned] = [await reader.server(), await reader.server(), await reader.server()];
    await reader.start(upTo(500), {
      contiguous: true,
      maxBatch: 10,
      peers: (peer) => peer !== shunned.peer,
      has: (peer, item) => peer === full.peer || item % 7 < 4,
    }).done;
    expect(shunned.asked).toEqual([]);
    expect(new Set(part.asked.flat().map((item) => item % 7))).toEqual(new Set([0, 1, 2, 3]));
    for (const items of [...full.asked, ...part.asked]) {
      expect(items).toEqual(upTo(Math.min(10, items.length)).map((step) => items[0] + step));
    }
  }));

test('a late reply is still used', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const { asked } = await reader.server((items) => sim.sleep(15_000).then(() => honest(items)));
    await reader.start(upTo(5)).done;
    expect(asked).toEqual([upTo(5)]);
  }));

test('a request that is never answered is aborted and sent again', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server();
    const signals: AbortSignal[] = [];
    await reader.start(upTo(5), {
      timeout: 5000,
      fetch: async (_, items, { signal }) => (signals.push(signal) === 1 ? never() : honest(items)),
    }).done;
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  }));

test('the last items are asked of a second peer before the first is late, and delivered once', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server((items) => sim.sleep(1900).then(() => honest(items)));
    await reader.server();
    const start = sim.now();
    await reader.start(upTo(100)).done;
    expect(sim.now() - start).toBeLessThan(500);
    await sim.sleep(5000);
    expect(reader.got).toEqual(upTo(100));
  }));

test('the work of a peer that leaves goes to one that comes', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const first = await reader.server(honest, 50_000);
    const download = reader.start(upTo(300));
    await sim.until(() => reader.got.length > 50);
    await sim.crash(first.node, { reset: true });
    await sim.sleep(5000);
    await reader.server();
    await download.done;
    expect(reader.got).toEqual(upTo(300));
  }));

test.each([
  ['a wrong value', {}, (items: number[]) => honest(items.map((item) => item + 1))],
  ['more values than items', {}, (items: number[]) => honest([...items, 9999])],
  ['a value under another key', { keys }, () => honest([9999])],
])('a peer that sends %s is dropped, and not asked again on a new link', (_, changes, lie) =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const liar = await reader.server(lie);
    const download = reader.start(upTo(100), changes);
    expect((await liar.peer.closed).code).toBe('BAD_DATA');
    await reader.node.connect(liar.node.addresses);
    await reader.server();
    await download.done;
    expect(reader.got).toEqual(upTo(100));
    expect(liar.asked).toHaveLength(1);
  }),
);

test('a liar is banned if the node has Validation, unless the job deals with it', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim, Validation);
    const { peer } = await reader.server(() => honest([9999]));
    await reader.server();
    const told: string[] = [];
    await reader.start(upTo(100), { onLie: ({ id }) => told.push(id) }).done;
    expect([told, peer.connected]).toEqual([[peer.id], true]);
    await reader.start(upTo(100)).done;
    expect(reader.node.get(Validation).isBanned(peer.id)).toBe(true);
  }));

test('values that do not follow their predecessor are discarded with their sender', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    await reader.server(honest, 100_000);
    const liar = await reader.server((items) => honest(items.map((item) => (item < 100 ? item : item + 5000))));
    const follows = (value: Page, previous?: Page) => numberOf(value) === (previous ? numberOf(previous) + 1 : 0);
    await reader.start(upTo(600), { verify: async () => true, follows }).done;
    expect(reader.got).toEqual(upTo(600));
    expect([...reader.node.peers.keys()]).toHaveLength(1);
    expect(liar.peer.connected).toBe(false);
  }));

test('a verify that throws blames nobody, backs off, and is named when the download stalls', () =>
  simulate(world, async (sim) => {
    const reader = await Reader.create(sim);
    const { peer, asked } = await reader.server();
    const verify = () => {
      throw new Error('a slip of ours');
    };
    await expect(reader.start(upTo(5), { verify }).done).rejects.toMatchObject({
      code: 'DOWNLOAD_STALLED',
      message: expect.stringContaining('a slip of ours'),
    });
    expect(peer.connected).toBe(true);
    expect(asked.length).toBeLessThan(15);
  }));
