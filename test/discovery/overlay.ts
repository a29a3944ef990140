import { configure, type LocalNode } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { type SimNodeOptions, type Simulation, simulate } from 'peerbus/sim';

/** A simulation whose nodes do not log. */
export const quietly = (seed: number, body: (sim: Simulation) => Promise<void>) =>
  simulate({ seed, defaults: { logger: false } }, body);

export const through = (seeds: string | readonly string[]) => ({ plugins: [configure(Discovery, { seeds })] });
export const joined = (node: LocalNode) => node.get(Discovery).joined();
export const anonymous = (node: LocalNode) => node.addresses[0].replace(`${node.id}@`, '');

/** The ids in a node's table, sorted. */
export function known(node: LocalNode): string[] {
  return idsOf(node.get(Kademlia).table.entries());
}

export function idsOf(nodes: readonly { id: string }[]): string[] {
  return nodes.map(({ id }) => id).sort();
}

/** A seed, and then the nodes that have joined through it all at once. */
export async function network(sim: Simulation, size: number, { plugins = [], ...options }: SimNodeOptions = {}) {
  const seed = await sim.add({ ...options, plugins: [Discovery, ...plugins] });
  const rest = await sim.addMany(size - 1, { ...options, plugins: [...through(seed.addresses).plugins, ...plugins] });
  await Promise.all(rest.map(joined));
  return [seed, ...rest];
}

/** How many nodes can be reached from this one over held links, itself included. */
export function reach(sim: Simulation, from: LocalNode): number {
  const seen = new Set([from.id]);
  for (const id of seen) for (const peer of sim.node(id).peers.values()) if (peer.held) seen.add(peer.id);
  return seen.size;
}
