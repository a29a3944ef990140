import { configure, type LocalNode } from 'peerbus';
import { Kademlia, type KademliaOptions } from 'peerbus/kademlia';
import type { Simulation } from 'peerbus/sim';

/** Milliseconds between the start of one join and the next. A join takes seconds, so dozens overlap. */
const JOIN_GAP = 100;

/** One-way delays, in milliseconds, of a network that spans a continent. */
export const LATENCY = [20, 80] as const;

/** Takes a node into the network of `seed`. */
export async function join(node: LocalNode, seed: LocalNode): Promise<void> {
  await node.get(Kademlia).add(seed.addresses);
  await node.get(Kademlia).refresh();
}

/** Adds nodes that all join through the first. `classOf` may give a subclass, which lies. */
export async function grow(
  sim: Simulation,
  size: number,
  options: KademliaOptions = {},
  classOf: (index: number) => typeof Kademlia = () => Kademlia,
): Promise<LocalNode[]> {
  const seed = await sim.add({ plugins: [configure(Kademlia, options)] });
  const joins: Promise<void>[] = [];
  for (let index = 1; index < size; index++) {
    joins.push(join(await sim.add({ plugins: [configure(classOf(index), options)] }), seed));
    await sim.sleep(JOIN_GAP);
  }
  await Promise.all(joins);
  return sim.nodes;
}

/** The percentage of trials that succeed. They start one after another, and overlap. */
export async function successRate(
  sim: Simulation,
  trials: number,
  trial: (index: number) => Promise<boolean>,
): Promise<number> {
  const results: Promise<boolean>[] = [];
  for (let index = 0; index < trials; index++) {
    results.push(trial(index));
    await sim.sleep(JOIN_GAP);
  }
  return (100 * (await Promise.all(results)).filter(Boolean).length) / trials;
}

/** One of the items, at random. */
export function anyOf<T>(sim: Simulation, items: readonly T[]): T {
  const item = items[sim.random.int(items.length)];
  if (item === undefined) throw new Error('There is nothing to pick from.');
  return item;
}
