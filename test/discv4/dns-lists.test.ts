import type { LocalNode } from 'peerbus';
import type { Simulation } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { parseListName } from '../../plugins/discv4/dns-entries.js';
import { readVectors, toHex } from '../support/vectors.js';
import { add, disc, enodeOf, inSim, keeping, recordOf } from './network.js';
import { listOf, Zone } from './zone.js';

const MINUTE = 60_000;
const records = Array.from({ length: 20 }, (_, index) => String(recordOf(index + 1)));
const all = async (node: LocalNode) => (await disc(node).sampleLists(Number.POSITIVE_INFINITY)).map(String).sort();

/** A node with no UDP, which reads lists only when the test asks. */
async function reader(sim: Simulation, { resolveTxt }: Pick<Zone, 'resolveTxt'>, lists: string) {
  const lines: string[] = [];
  return { lines, node: await add(sim, { listen: [], lists, resolveTxt }, { logger: keeping(lines) }) };
}

test('the example of EIP-1459 is read under the key that signed it, and under no other', (context) => {
  const { url, signerUrl, domain, publicKey, records: entries } = readVectors('dnsdisc.json', context);
  const zone = new Zone();
  for (const { name, txt } of entries) zone.texts.set(name === '@' ? domain : `${name}.${domain}`, txt);
  expect(toHex(parseListName(signerUrl).key).slice(2)).toBe(publicKey.slice(2, 66));
  return inSim(async (sim) => {
    const listed = [...zone.texts.values()].filter((text) => text.startsWith('enr:')).sort();
    expect(listed).toHaveLength(3);
    expect(await all((await reader(sim, zone, signerUrl)).node)).toEqual(listed);
    expect(zone.queries.toSorted()).toEqual([...zone.texts.keys(), 'morenodes.example.org'].sort());

    const { node, lines } = await reader(sim, zone, url);
    expect([await all(node), lines]).toEqual([[], [expect.stringContaining(domain)]]);
  });
});

test('a list is read lazily, each record once in a pass, and then from the cache', () =>
  inSim(async (sim) => {
    const zone = new Zone();
    const { node } = await reader(sim, zone, zone.publish('a.test', records));
    expect(zone.queries).toEqual([]);
    const first = await Promise.all([disc(node).sampleLists(1), disc(node).sampleLists(2)]);
    expect(zone.queries.length).toBeLessThan(zone.texts.size / 2);
    expect([...first.flat().map(String), ...(await all(node))].sort()).toEqual(records.toSorted());
    expect(await all(node)).toEqual(records.toSorted());
    expect(zone.queries).toHaveLength(zone.texts.size);
  }));

test('links are followed, through a cycle, and only while they are listed', () =>
  inSim(async (sim) => {
    const zone = new Zone();
    const b = zone.publish('b.test', [records[1]], { key: 2, links: [listOf('a.test')] });
    const { node } = await reader(sim, zone, zone.publish('a.test', [records[0]], { links: [b] }));
    expect(await all(node)).toEqual(records.slice(0, 2).sort());
    zone.publish('a.test', [records[2]], { seq: 2 });
    await sim.sleep(31 * MINUTE);
    expect(await all(node)).toEqual([records[2]]);
  }));

test('a chain of links ends after sixteen', () =>
  inSim(async (sim) => {
    const zone = new Zone();
    for (const [n, record] of records.entries())
      zone.publish(`n${n}.test`, [record], { links: [listOf(`n${n + 1}.test`)] });
    expect(await all((await reader(sim, zone, listOf('n0.test'))).node)).toEqual(records.slice(0, 17).sort());
  }));

test('an older root does not replace a newer one', () =>
  inSim(async (sim) => {
    const zone = new Zone();
    const { node, lines } = await reader(sim, zone, zone.publish('a.test', [records[0]], { seq: 5 }));
    await all(node);
    zone.publish('a.test', [records[1]], { seq: 4 });
    await sim.sleep(31 * MINUTE);
    expect([await all(node), lines.length]).toEqual([[records[0]], 1]);
  }));

test('an entry that was swapped, forged, unknown or misplaced costs only itself', () =>
  inSim(async (sim) => {
    const zone = new Zone();
    const other = zone.publish('b.test', [records[4]]);
    const forged = `${records[2].slice(0, 20)}AAAA${records[2].slice(24)}`;
    const list = zone.publish('a.test', [records[0], records[1], forged, 'hello', other], { links: [records[5]] });
    for (const [name, text] of zone.texts) if (text === records[1]) zone.texts.set(name, records[3]);
    const { node, lines } = await reader(sim, zone, list);
    expect([await all(node), lines.length]).toEqual([[records[0]], 1]);
  }));

test('a resolver that hangs is given up on, asked again later, and does not outlast the node', () =>
  inSim(async (sim) => {
    const zone = new Zone();
    let hangs = true;
    const resolveTxt = (name: string) => (hangs ? new Promise<never>(() => {}) : zone.resolveTxt(name));
    const { node } = await reader(sim, { resolveTxt }, zone.publish('a.test', [records[0]]));
    expect(await all(node)).toEqual([]);
    hangs = false;
    await sim.sleep(MINUTE);
    expect(await all(node)).toEqual([records[0]]);
    hangs = true;
    await sim.sleep(31 * MINUTE);
    const outcome = expect(all(node)).rejects.toMatchObject({ code: 'NODE_CLOSED' });
    await sim.sleep(1);
    await node.close();
    await outcome;
  }));

test('a list takes the place of a bootnode', () =>
  inSim(async (sim) => {
    const zone = new Zone();
    const listed = await add(sim);
    const unlisted = await add(sim, { bootnodes: enodeOf(listed) });
    await sim.sleep(2000);
    const node = await add(sim, { lists: zone.publish('a.test', [disc(listed).record]), resolveTxt: zone.resolveTxt });
    await disc(node).refresh();
    expect(disc(node).nodes.sort()).toEqual([listed, unlisted].map(enodeOf).sort());
  }));
