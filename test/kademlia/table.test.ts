import { Clock, configure, type LocalNode, Seams } from 'peerbus';
import { Kademlia } from 'peerbus/kademlia';
import type { Simulation } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { range } from '../support/world.js';
import { dialsOf, idsOf, inSim, join, kad, nearest, network, positionOf } from './network.js';

const MINUTE = 60_000;

/** A node that has not joined, and falls into the farthest bucket of `owner`. */
async function farFrom(sim: Simulation, owner: LocalNode, more = () => ({})) {
  for (;;) {
    const node = await join(sim, undefined, {}, more());
    if (kad(owner).table.heightOf(node.id) === 255) return node;
  }
}

/** Resolves once every node has its nearest few as live entries. */
function converged(sim: Simulation, count: number) {
  const pairs = sim.nodes.flatMap((node) => {
    const neighbours = nearest(sim.nodes, positionOf(node.id)).slice(1, count + 1);
    return neighbours.map(({ id }) => ({ table: kad(node).table, id }));
  });
  return sim.until(() => pairs.every(({ table, id }) => table.get(id) && !table.isSuspect(id)), {
    timeout: 3 * MINUTE,
  });
}

test('a node that takes no inbound links can look up, but enters no table', () =>
  inSim(async (sim) => {
    const nodes = await network(sim, 4);
    const hidden = await join(sim, nodes[0], {}, { inbound: false });
    const client = await join(sim, nodes[0], {}, { listen: [] });
    await sim.sleep(MINUTE);
    for (const node of [hidden, client]) expect(await kad(node).closest(nodes[1].id)).toHaveLength(4);
    for (const node of nodes) expect(kad(node).table.size).toBe(3);
    await expect(kad(nodes[1]).add(hidden.addresses)).rejects.toMatchObject({ code: 'UNREACHABLE' });
  }));

test('a seed that is known by name enters the table, and so does a private network behind a name', () =>
  inSim(async (sim) => {
    const named = await join(sim, undefined, {}, { name: 'seed' });
    const address = named.addresses[0].replace(/@[^:]+/, '@seed');
    named.get(Seams).advertise([address]);
    expect((await kad(await join(sim)).add(address)).addresses).toEqual([address]);

    const inner = await join(sim, undefined, {}, { name: 'inner', ip: '10.0.0.1' });
    const other = await join(sim, inner, {}, { ip: '10.0.0.2' });
    const late = await join(sim, undefined, {}, { ip: '10.0.0.3' });
    await kad(late).add(inner.addresses[0].replace('10.0.0.1', 'inner'));
    expect((await late.connect(other.id)).id).toBe(other.id);
  }));

test('a full bucket keeps a newcomer pending until its oldest entry fails a ping', () =>
  inSim(async (sim) => {
    const owner = await join(sim, undefined, { k: 2, refreshInterval: 1e9 });
    const [first, second, third] = [await farFrom(sim, owner), await farFrom(sim, owner), await farFrom(sim, owner)];
    const bucket = () => idsOf(kad(owner).table.bucket(255));
    for (const node of [first, second, third]) await kad(node).add(owner.addresses);
    await sim.sleep(6 * MINUTE);
    await kad(third).add(owner.addresses);
    await sim.sleep(MINUTE);
    expect(bucket()).toEqual([first.id, second.id]);

    await Promise.all([sim.crash(first), sim.crash(second)]);
    await sim.sleep(6 * MINUTE);
    await kad(third).add(owner.addresses);
    await sim.until(() => bucket().includes(third.id));
    expect(bucket()).toHaveLength(2);
  }));

test('one public subnet gets two places in a bucket, and a private one any number', () =>
  inSim(async (sim) => {
    for (const [prefix, places] of Object.entries({ '203.0.113': 2, '10.1.1': 4 })) {
      let host = 1;
      const next = () => ({ ip: `${prefix}.${host++}` });
      const owner = await join(sim, undefined, {}, next());
      for (const _ of range(4)) await kad(owner).add((await farFrom(sim, owner, next)).addresses);
      expect(kad(owner).table.size).toBe(places);
    }
  }));

test("nodes that all join at one instant end up in their neighbours' tables", () =>
  inSim(async (sim) => {
    const [seed, ...rest] = await sim.addMany(16, { plugins: [configure(Kademlia, { k: 3, paths: 2 })] });
    await Promise.all(rest.map((node) => kad(node).add(seed.addresses)));
    await converged(sim, 2);
  }));

test('after a partition of ten minutes the halves merge, with the nodes that joined meanwhile', () =>
  inSim(async (sim) => {
    const nodes = await network(sim, 6);
    const newcomers = [await join(sim), await join(sim)];
    const halves = [nodes.slice(0, 3), nodes.slice(3)];
    sim.partition([...halves[0], newcomers[0]]);
    await Promise.all(nodes.map((node) => kad(node).refresh()));
    for (const side of [0, 1]) await kad(newcomers[side]).add(halves[side][0].addresses);
    await sim.sleep(10 * MINUTE);
    await expect(newcomers[0].connect(newcomers[1].id)).rejects.toMatchObject({ code: 'DIAL_FAILED' });
    sim.heal();
    await converged(sim, 7);
    await newcomers[0].connect(newcomers[1].id);
  }));

test('a node that is cut off for two days keeps its table, while the others give it up', () =>
  inSim(
    async (sim) => {
      const [node, ...others] = await network(sim, 3, { refreshInterval: 240 * MINUTE });
      sim.partition([node]);
      const dials = dialsOf(others[0]);
      await sim.sleep(48 * 60 * MINUTE);
      expect([node, ...others].map((each) => kad(each).table.size)).toEqual([2, 1, 1]);
      expect(dials.length).toBeLessThan(200);
      sim.heal();
      await sim.until(() => others.every((other) => kad(other).table.get(node.id)), { timeout: 35 * MINUTE });
    },
    { timeLimit: 1e9 },
  ));

test('a node that moves is found at its new address, and one that stops listening leaves', () =>
  inSim(async (sim) => {
    const [a, b, c] = await network(sim, 3);
    const moved = await sim.restart(c, { listen: 'sim://0.0.0.0:5000' });
    await kad(moved).add(a.addresses);
    expect((await b.connect(c.id)).address).toBe(moved.addresses[0]);
    await sim.until(() => kad(b).table.get(c.id)?.addresses[0] === moved.addresses[0]);
    moved.get(Seams).advertise([]);
    await sim.until(() => !kad(a).table.get(c.id) && !kad(b).table.get(c.id));
  }));

test('the sequence number rises over a restart, also when the clock is set back', () =>
  inSim(async (sim) => {
    const node = await join(sim);
    const { seq } = kad(node).record;
    const again = await sim.restart(node, { skew: -60 * MINUTE });
    expect(again.get(Clock).wall()).toBeLessThan(seq);
    expect(kad(again).record.seq).toBeGreaterThan(seq);
  }));

test('a banned node leaves the table, and acceptId keeps one out', () =>
  inSim(async (sim) => {
    const [a, b, c] = await network(sim, 3);
    const picky = await join(sim, a, { acceptId: (id) => id !== c.id });
    expect(idsOf(await kad(picky).closest(c.id)).sort()).toEqual([a.id, b.id].sort());
    await expect(kad(picky).add(c.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
    picky.get(Validation).ban(b.id);
    await kad(picky).refresh();
    expect(idsOf(kad(picky).table.entries())).toEqual([a.id]);
  }));

test('a lookup ends at once when it is aborted, or when the node closes', () =>
  inSim(async (sim) => {
    const [a, b] = await network(sim, 2);
    await sim.crash(b);
    const controller = new AbortController();
    const aborted = kad(a).closest(b.id, { signal: controller.signal });
    const closed = Promise.allSettled(range(40).map(() => kad(a).closest(b.id)));
    const start = sim.now();
    controller.abort();
    await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' });
    expect(sim.now()).toBe(start);
    await a.close();
    for (const result of await closed) expect(result).toMatchObject({ reason: { code: 'NODE_CLOSED' } });
  }));
