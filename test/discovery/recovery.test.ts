import { configure, inject, Keepalive, Store } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { Peering } from 'peerbus/peering';
import { expect, test } from 'vitest';
import { dialRecorder } from '../peering/dial-recorder.js';
import { recordingLogger } from '../support/world.js';
import { idsOf, joined, known, network, quietly, reach, through } from './overlay.js';

const MINUTE = 60_000;
/** Pings are most of the cost of a long run. */
const RARE_PINGS = configure(Keepalive, { timeout: 2 * MINUTE });

test.each(['crash', 'stop'] as const)('after a %s, a node rejoins from its saved peers with every seed down', (end) =>
  quietly(1, async (sim) => {
    const [seed, ...others] = await network(sim, 6);
    const before = await sim.add(through(seed.addresses));
    await joined(before);
    await Promise.all([sim[end](before), sim.crash(seed), sim.crash(others[0])]);
    const node = await sim.restart(before);
    await node.get(Discovery).joined({ timeout: 10_000 });
    expect(known(node)).toEqual(idsOf(others.slice(1)));
  }),
);

test('a start while the whole network is down loses no saved peer', () =>
  quietly(2, async (sim) => {
    const [seed, a, b] = await network(sim, 3);
    await sim.sleep(5000);
    for (const node of [seed, a, b]) await sim.stop(node);
    const alone = await sim.restart(a);
    await sim.sleep(5 * MINUTE);
    await sim.stop(alone);
    await sim.restart(b, { plugins: [Kademlia] });
    const node = await sim.restart(alone);
    await node.get(Discovery).joined({ timeout: 5000 });
    expect(known(node)).toEqual([b.id]);
  }));

test('a first node rejoins from its saved peers, and stands alone if they are gone', () =>
  quietly(3, async (sim) => {
    const [seed, ...others] = await network(sim, 3);
    await sim.sleep(5000);
    await sim.crash(seed);
    const again = await sim.restart(seed);
    await joined(again);
    expect(known(again)).toEqual(idsOf(others));
    for (const node of [again, ...others]) await sim.crash(node);
    await (await sim.restart(again)).get(Discovery).joined({ timeout: 11_000 });
  }));

test('a damaged list of saved peers costs one warning', () =>
  quietly(4, async (sim) => {
    const { logger, matching } = recordingLogger();
    const [seed] = await network(sim, 2);
    // A plugin's part of the store goes by its label.
    class discovery {
      store = inject(Store);
      ready = () => this.store.put('v1/peers', Uint8Array.of(0x0a, 0x7f, 1));
    }
    const before = await sim.add({ plugins: [discovery] });
    await sim.stop(before);
    await joined(await sim.restart(before, { logger, ...through(seed.addresses) }));
    expect(matching(/^(warn|error)/)).toEqual([expect.stringMatching(/saved peers cannot be read/)]);
  }));

test('a seed that comes back with a new key and no memory is drawn into the old network', () =>
  quietly(5, async (sim) => {
    const old = await sim.add({ plugins: [Discovery] });
    sim.alias('seed.example', old);
    const nodes = await sim.addMany(4, through('sim://seed.example:4001'));
    await Promise.all(nodes.map(joined));
    await sim.sleep(MINUTE);
    await sim.stop(old);
    const seed = await sim.add({ plugins: [Discovery] });
    sim.alias('seed.example', seed);
    await sim.until(() => known(seed).length === 4 && reach(sim, seed) === 5, { timeout: MINUTE });
  }));

test('a node whose whole table has gone for good returns to its seeds', () =>
  quietly(6, async (sim) => {
    const [old, replacement] = await sim.addMany(2, { plugins: [Discovery] });
    sim.alias('seed.example', old);
    const node = await sim.add(through('sim://seed.example:4001'));
    await joined(node);
    await sim.crash(old);
    await sim.sleep(30 * MINUTE);
    sim.alias('seed.example', replacement);
    await sim.until(() => node.peers.get(replacement.id)?.held === true, { timeout: MINUTE });
  }));

test.each([1, 2, 3])('a partition heals after 10 minutes, and the halves merge with the seed down (seed %i)', (seed) =>
  quietly(seed, async (sim) => {
    // Each half is large enough to fill its buckets and its target by itself.
    const plugins = [configure(Kademlia, { k: 3, paths: 2 }), configure(Peering, { target: 3 }), RARE_PINGS];
    const [first, ...nodes] = await network(sim, 15, { plugins });
    await sim.sleep(MINUTE);
    await sim.stop(first);
    const [left, right] = [nodes.slice(0, 7), nodes.slice(7)];
    sim.partition(left, right);
    await sim.sleep(10 * MINUTE);
    expect(reach(sim, left[0])).toBeLessThanOrEqual(7);
    expect(nodes.filter((node) => node.get(Peering).wanted > 0).length).toBeLessThan(7);

    sim.heal();
    await sim.sleep(3 * MINUTE);
    expect(reach(sim, left[0])).toBe(14);
    for (const [index, node] of nodes.entries()) {
      const { id } = nodes[(index + 7) % 14];
      expect((await node.get(Kademlia).closest(id))[0].id).toBe(id);
    }
  }),
);

test('a settled network is quiet, and its random walks grow rare', () =>
  quietly(7, async (sim) => {
    const [seed] = await network(sim, 3);
    const { Recorder, dials } = dialRecorder();
    const settings = configure(Discovery, { seeds: seed.addresses, walkInterval: 4 * MINUTE });
    const node = await sim.add({ plugins: [Recorder, settings] });
    const walks: number[] = [];
    const kademlia = node.get(Kademlia);
    const closest = kademlia.closest.bind(kademlia);
    kademlia.closest = (id) => closest(id).finally(() => walks.push(sim.now()));
    await sim.sleep(20 * MINUTE);
    expect(dials).toHaveLength(3);
    expect(walks[0]).toBeLessThan(1.1 * MINUTE);
    expect(walks.length).toBeGreaterThanOrEqual(6);
    expect(walks.length).toBeLessThanOrEqual(11);
  }));
