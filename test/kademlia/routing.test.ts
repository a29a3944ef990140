import { expect } from 'vitest';
import { behaviour } from '../support/world.js';
import { idsOf, join, kad, nearest, network, positionOf } from './network.js';

behaviour('nodes that join from one seed find the nearest nodes, and connect by id', async (world) => {
  const nodes = await network(world, 10, { k: 4 });
  const last = await join(world, nodes[0], { k: 4 });
  for (const target of nodes.slice(0, 3)) {
    const found = await kad(last).closest(target.id);
    expect(idsOf(found)).toEqual(idsOf(nearest(nodes, positionOf(target.id)).slice(0, 4)));
    expect(found[0].addresses).toEqual(target.addresses);
  }
  const late = await join(world, nodes[0], { k: 4 });
  for (const node of nodes) expect((await late.connect(node.id)).id).toBe(node.id);
});

behaviour('a seed and its newcomer have each other once add() resolves, over a transient link', async (world) => {
  const [seed, node] = [await join(world), await join(world)];
  const record = await kad(node).add(seed.addresses);
  expect(record).toEqual(kad(seed).record);
  expect(kad(node).table.entries()).toEqual([record]);
  expect(kad(seed).table.entries()).toEqual([kad(node).record]);
  expect(node.peers.get(seed.id)?.held).toBe(false);
});

behaviour('peers that the application connects enter both tables', async (world) => {
  const [a, b] = [await join(world), await join(world)];
  await a.connect(b.addresses);
  await world.until(() => kad(a).table.get(b.id) && kad(b).table.get(a.id));
  expect(kad(a).table.heightOf(b.id)).toBe((positionOf(a.id) ^ positionOf(b.id)).toString(2).length - 1);
  expect(idsOf(kad(a).table.bucket(kad(a).table.heightOf(b.id)))).toEqual([b.id]);
  expect(kad(a).table.heightOf(a.id)).toBe(-1);
});

behaviour('a changed attribute reaches the tables, and each change is an event', async (world) => {
  const [a, b] = [await join(world), await join(world)];
  const heard: string[] = [];
  for (const name of ['add', 'update', 'remove'] as const) {
    kad(a).table.events.on(name, ({ attributes }) => heard.push(`${name} ${attributes.get('role') ?? '-'}`));
  }
  const { seq } = await kad(a).add(b.addresses);
  kad(b).setAttribute('role', Uint8Array.of(7));
  await world.until(() => heard.length === 2);
  expect(kad(a).table.get(b.id)?.seq).toBeGreaterThan(seq);
  kad(b).setAttribute('role', undefined);
  await world.until(() => heard.length === 3);
  expect([kad(a).table.remove(b.id), kad(a).table.remove(b.id)]).toEqual([true, false]);
  expect(heard).toEqual(['add -', 'update 7', 'update -', 'remove -']);
});
