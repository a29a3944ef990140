import { expect, test } from 'vitest';
import { joinThroughTheirs } from '../discv4/loopback.js';
import { add, disc, enodeOf, idOf, idsIn, inSim, positionOf, QUIET, signerOf } from '../discv4/network.js';

test('simulated nodes that join through one bootnode, while packets are lost, find exactly the nearest to any id', () =>
  inSim(async (sim) => {
    const size = 36;
    sim.set({ loss: 0.02 });
    const nodes = [await add(sim, QUIET)];
    while (nodes.length < size) {
      nodes.push(await add(sim, { ...QUIET, bootnodes: enodeOf(nodes[0]) }, { logger: false }));
      await sim.sleep(1000);
    }
    await sim.sleep(5000);
    sim.set({ loss: 0 });
    const ids = nodes.map(idOf);
    for (const [asker, target] of [
      [size - 1, ids[1]],
      [2, ids[size - 2]],
      [0, signerOf(1).id],
    ] as const) {
      const distance = (id: string) => positionOf(id) ^ positionOf(target);
      const nearest = ids.filter((id) => id !== ids[asker]).sort((a, b) => (distance(a) < distance(b) ? -1 : 1));
      expect(idsIn(await disc(nodes[asker]).lookup(target))).toEqual(nearest.slice(0, 16));
    }
  }));

test('the sixteen neighbours that @ethereumjs/devp2p puts in one oversized packet are read', () =>
  joinThroughTheirs(16));
