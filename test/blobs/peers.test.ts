import { rmSync } from 'node:fs';
import { configure, message } from 'peerbus';
import { Blobs, type SharedFile } from 'peerbus/blobs';
import { Kademlia } from 'peerbus/kademlia';
import { RateCaps } from 'peerbus/quota';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { Query, Want } from '../../plugins/blobs/messages.js';
import { CHUNK, Folder, noise } from './files.js';
import { add, blobs, faulty, pair } from './swarm.js';

const world = { seed: 1, latency: 10 };
const content = noise(40 * CHUNK + 5);

test('five unequal holders, a liar and a staller give 85% of the honest bandwidth', () =>
  simulate({ seed: 1, latency: [20, 80] }, async (sim) => {
    const [folder, large, fetcher] = [new Folder(), noise(256 * CHUNK), await add(sim)];
    const path = folder.write('source', large);
    const rates = [25_000, 50_000, 100_000, 200_000, 400_000];
    await faulty(sim, fetcher, large, 'stall');
    await faulty(sim, fetcher, large, 'data');
    let hash = '';
    for (const rate of rates) {
      const holder = await add(sim, rate);
      hash = await blobs(holder).share(path);
      await fetcher.connect(holder.addresses);
    }
    const start = sim.now();
    await blobs(fetcher).fetch(hash, folder.path('copy'));
    const share = large.length / ((sim.now() - start) / 1000) / rates.reduce((a, b) => a + b);
    expect(share).toBeGreaterThan(0.85);
    folder.expectFile('copy', large);
  }));

test.each([
  ['size', 'NOT_FOUND'],
  ['data', 'DOWNLOAD_STALLED'],
  ['place', 'DOWNLOAD_STALLED'],
] as const)('a peer that lies about the %s is dropped, and nothing of it is kept', (fault, code) =>
  simulate(world, async (sim) => {
    const [folder, fetcher] = [new Folder(), await add(sim)];
    const hash = await blobs(await add(sim)).share(folder.write('source', content));
    const liar = await faulty(sim, fetcher, content, fault);
    await expect(blobs(fetcher).fetch(hash, folder.path('copy'))).rejects.toMatchObject({ code });
    expect((await liar.closed).code).toBe('BAD_DATA');
    expect(folder.list()).toEqual(['source']);
    expect(fetcher.peers.size).toBe(0);
  }),
);

test.each([
  ['changes', (folder: Folder) => folder.write('source', noise(content.length, 2))],
  ['shrinks', (folder: Folder) => folder.write('source', '')],
  ['vanishes', (folder: Folder) => rmSync(folder.path('source'))],
])('a shared file that %s is not served, and costs no link', (_, spoil) =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { holder, fetcher, hash, peer } = await pair(sim, folder.write('source', content));
    const lost: SharedFile[] = [];
    blobs(holder).events.on('lost', (file) => lost.push(file));
    spoil(folder);
    const fetching = blobs(fetcher).fetch(hash, folder.path('copy'));
    await sim.sleep(20_000);
    expect([lost.map((file) => file.hash), blobs(holder).shared, peer.connected]).toEqual([[hash], [], true]);
    await blobs(holder).share(folder.write('restored', content));
    await fetching;
    folder.expectFile('copy', content);
  }),
);

test('a patient fetch takes chunks that each need longer than an ordinary request may', () =>
  simulate(world, async (sim) => {
    const [folder, small] = [new Folder(), noise(2 * CHUNK)];
    const holder = await sim.add({ plugins: [Blobs, configure(RateCaps, { upload: 1024 })] });
    const hash = await blobs(holder).share(folder.write('source', small));
    await blobs(await add(sim)).fetch(hash, folder.path('copy'), { from: holder.addresses, stallTimeout: 300_000 });
    folder.expectFile('copy', small);
  }));

test('an unfinished fetch is served on, and a crowd spares its source', () =>
  simulate(world, async (sim) => {
    const [folder, large, source] = [new Folder(), noise(160 * CHUNK), await add(sim, 500_000)];
    const hash = await blobs(source).share(folder.write('source', large));
    const crowd = [await add(sim), await add(sim), await add(sim)];
    await sim.link('full');
    const outsider = await add(sim);
    await outsider.connect(crowd[0].addresses);
    const start = sim.now();
    const fetches = Promise.all([...crowd, outsider].map((node) => blobs(node).fetch(hash, folder.path(node.id))));
    await sim.until(() => [...outsider.peers.values()][0].stats.bytesReceived > 10 * CHUNK);
    expect(blobs(crowd[0]).shared).toEqual([]);
    await fetches;
    folder.expectFile(outsider.id, large);
    expect((500 * (sim.now() - start)) / large.length).toBeLessThan(2);
  }));

test('a holder is found through Kademlia, and dialed again after a crash', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const nodes = await sim.addMany(8, { plugins: [Blobs, Kademlia], bandwidth: 1e6 });
    for (const node of nodes.slice(1)) {
      await node.get(Kademlia).add(nodes[0].addresses);
      await node.get(Kademlia).refresh();
    }
    const [holder, fetcher] = nodes.slice(-2);
    const hash = await blobs(holder).share(folder.write('source', content));
    await sim.until(() => fetcher.peers.size === 0);
    const fetching = blobs(fetcher).fetch(hash, folder.path('copy'));
    await sim.sleep(1500);
    expect(folder.list()).toContain('copy.peerbus-part');
    await sim.crash(holder);
    await blobs(await sim.restart(holder)).share(folder.path('source'));
    await fetching;
    folder.expectFile('copy', content);
    await sim.until(() => fetcher.peers.size === 0);
  }));

test('nothing is served to a peer that is not allowed, after unshare, or of a private fetch', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const [friend, stranger] = [await add(sim), await add(sim)];
    const holder = await sim.add({ plugins: [configure(Blobs, { allow: (peer) => peer.id === friend.id })] });
    const hash = await blobs(holder).share(folder.write('source', 'text'));
    await sim.link('full');
    await blobs(friend).fetch(hash, folder.path('a'), { share: false });
    await expect(blobs(stranger).fetch(hash, folder.path('b'))).rejects.toMatchObject({ code: 'NOT_FOUND' });
    const want = { id: 1, hash: Buffer.from(hash, 'hex'), indexes: [0] };
    expect((await stranger.peers.get(holder.id)?.request(Want, want))?.count).toBe(0);
    expect([blobs(holder).unshare(hash), blobs(holder).unshare(hash)]).toEqual([true, false]);
    await expect(blobs(friend).fetch(hash, folder.path('c'))).rejects.toMatchObject({ code: 'NOT_FOUND' });
  }));

test('a peer gets no more than its limits, and chunks hold up no other message', () =>
  simulate(world, async (sim) => {
    const { holder, fetcher, hash, peer } = await pair(sim, new Folder().write('source', content), 1e6);
    const want = (indexes: number[]) => peer.request(Want, { id: 1, hash: Buffer.from(hash, 'hex'), indexes });
    const first = (count: number) => Array.from({ length: count }, (_, index) => index);
    await expect(want(first(17))).rejects.toThrow(/at most 16/);
    expect((await want([41, 2 ** 32 - 1])).count).toBe(0);
    await expect(Promise.all(first(140).map(() => want(first(16))))).rejects.toThrow(/128 of your requests/);

    await sim.sleep(2000);
    const Note = message<number>('note');
    const start = sim.now();
    await holder.peers.get(fetcher.id)?.send(Note, 1);
    await Promise.all([peer.next(Note), peer.request(Query, {})]);
    expect(sim.now() - start).toBeLessThan(200);
    expect(holder.peers.get(fetcher.id)?.stats.queued).toBeLessThan(6 * CHUNK);
  }));

test('a run with files repeats from its seed', async () => {
  const run = () =>
    simulate({ seed: 5, latency: [5, 50], loss: 0.01 }, async (sim) => {
      const folder = new Folder();
      const { fetcher, hash } = await pair(sim, folder.write('source', content), 1e6);
      await blobs(fetcher).fetch(hash, folder.path('copy'));
      return sim.digest();
    });
  expect(await run()).toBe(await run());
});
