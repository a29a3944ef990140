import { configure, inject, type LocalNode, Seams } from 'peerbus';
import { Discv4 } from 'peerbus/discv4';
import { Peering } from 'peerbus/peering';
import { parseEnode, rlp } from 'peerbus/rlpx';
import type { Simulation } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { Chat } from './chat.js';
import { add, disc, enodeOf, idOf, inSim, scripted } from './network.js';
import { Zone } from './zone.js';

const TEXT = rlp(rlp.text);

/** Does as a chain's plugin does with its fork id. */
function onChain(name: string) {
  return class Chain {
    constructor() {
      const discv4 = inject(Discv4);
      discv4.setEntry('chain', TEXT.encode(name));
      discv4.addFilter((record) => TEXT.decode(record.get('chain') as Uint8Array) === name);
    }
  };
}

const peersOf = (node: LocalNode) => [...node.peers.keys()].sort();

/** A bootnode with no record entry, and a node on each of two chains. */
async function chains(sim: Simulation) {
  const boot = await add(sim, {}, { plugins: [Chat] });
  const nodes = [];
  for (const name of 'ab') nodes.push(await add(sim, { bootnodes: enodeOf(boot) }, { plugins: [Chat, onChain(name)] }));
  await sim.sleep(3000);
  return { boot, nodes };
}

test('only the nodes whose records pass the filters are dialed', () =>
  inSim(async (sim) => {
    const { boot, nodes } = await chains(sim);
    const node = await add(sim, { bootnodes: enodeOf(boot) }, { target: 8, plugins: [Chat, onChain('a')] });
    await sim.sleep(5000);
    expect(peersOf(node)).toEqual([idOf(nodes[0])]);

    disc(nodes[1]).setEntry('chain', TEXT.encode('a'));
    await sim.until(() => node.peers.has(idOf(nodes[1])), { timeout: 120_000 });
  }));

test('a node with no UDP gets its peers from a list, through the filters', () =>
  inSim(async (sim) => {
    const { nodes } = await chains(sim);
    const zone = new Zone();
    const lists = zone.publish(
      'a.test',
      nodes.map((node) => disc(node).record),
    );
    const node = await add(
      sim,
      { listen: [], lists, resolveTxt: zone.resolveTxt },
      { target: 8, plugins: [Chat, onChain('b')] },
    );
    await sim.sleep(3000);
    expect(peersOf(node)).toEqual([idOf(nodes[1])]);
  }));

test.each([false, true])('a node too old for records is dialed, unless requireRecord is set: %s', (requireRecord) =>
  inSim(async (sim) => {
    const dialed: string[] = [];
    const [old, node] = [
      await scripted(sim, 1),
      await add(sim, { requireRecord }, { target: 1, plugins: [Chat, onChain('a')] }),
    ];
    node.get(Seams).addDoorkeeper({ mayDial: ({ id }) => dialed.push(String(id)) < 0 });
    await old.bond(node);
    expect(dialed).toEqual(requireRecord ? [] : [old.id]);
  }),
);

test('connect finds a node by its id alone', () =>
  inSim(async (sim) => {
    const [a, b, c] = [
      await add(sim, {}, { plugins: [Chat] }),
      await add(sim),
      await add(sim, {}, { plugins: [Chat] }),
    ];
    await sim.sleep(1);
    for (const node of [a, c]) await disc(node).ping(enodeOf(b));
    await sim.sleep(200);
    expect(disc(a).nodes).toEqual([enodeOf(b)]);
    expect((await a.connect(idOf(c))).id).toBe(idOf(c));
  }));

test.each(['allow', 'deny'])(
  "a host that fails Peering's %s gets no packet: no answer, and none on another's word",
  (list) =>
    inSim(async (sim) => {
      const [friend, outcast] = [await add(sim), await scripted(sim, 1)];
      await outcast.bond(friend);
      expect(disc(friend).nodes).toEqual([outcast.enode]);
      const { host } = parseEnode(list === 'allow' ? enodeOf(friend) : outcast.enode);
      const plugins = [
        configure(Discv4, { bootnodes: enodeOf(friend) }),
        configure(Peering, { target: 0, [list]: host }),
      ];
      const node = await sim.add({ listen: 'enode://0.0.0.0:30303', plugins });
      await sim.sleep(2000);
      expect(await disc(node).lookup(outcast.id)).toEqual([enodeOf(friend)]);
      expect(await outcast.provoke(node, outcast.ping)).toEqual([]);
      await expect(disc(node).ping(outcast.enode)).rejects.toMatchObject({ code: 'REFUSED' });
    }),
);

test.each(['native', 'RLPx'])('%s peers that came first leave the other kind its target', (first) =>
  inSim(async (sim) => {
    const { boot } = await chains(sim);
    const natives = await sim.addMany(3);
    const offerNatives = (node: LocalNode) =>
      node.get(Peering).addSource('list', () => natives.map((each) => each.addresses));
    const node = await add(sim, { bootnodes: enodeOf(boot) }, { target: 2, plugins: [Chat] });
    if (first === 'RLPx') await sim.sleep(5000);
    offerNatives(node);
    await sim.sleep(10_000);
    const held = [...node.peers.values()].filter((peer) => peer.held);
    expect(held.map(({ id }) => id.length / 2).sort()).toEqual([32, 32, 64, 64]);
    expect([node.get(Peering).wanted, node.get(Peering).stats.chosen]).toEqual([0, 4]);
  }),
);
