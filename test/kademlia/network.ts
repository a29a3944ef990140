import { createHash } from 'node:crypto';
import { configure, inject, LocalNode, Seams } from 'peerbus';
import { Kademlia, type KademliaOptions } from 'peerbus/kademlia';
import { type SimNodeOptions, type Simulation, simulate } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect } from 'vitest';
import type { World } from '../support/world.js';

type Adder = Pick<World, 'add'>;

export const kad = (node: LocalNode) => node.get(Kademlia);
export const idsOf = (nodes: readonly { id: string }[]) => nodes.map(({ id }) => id);

/** A node's position, worked out apart from the plugin. */
export function positionOf(id: string): bigint {
  return BigInt(`0x${createHash('sha256').update(Buffer.from(id, 'hex')).digest('hex')}`);
}

/** The nodes, nearest to a position first. */
export function nearest<T extends { id: string }>(nodes: readonly T[], target: bigint): T[] {
  const measured = nodes.map((node) => ({ node, distance: positionOf(node.id) ^ target }));
  return measured.sort((a, b) => (a.distance < b.distance ? -1 : 1)).map(({ node }) => node);
}

/** A node with Kademlia, which joins through `seed` if there is one. */
export async function join(world: Adder, seed?: LocalNode, options: KademliaOptions = {}, more: SimNodeOptions = {}) {
  const node = await world.add({ ...more, plugins: [configure(Kademlia, options), ...(more.plugins ?? [])] });
  if (seed) {
    await kad(node).add(seed.addresses);
    await kad(node).refresh();
  }
  return node;
}

/** Nodes that have joined through the first, one after another. */
export async function network(world: Adder, size: number, options: KademliaOptions = {}) {
  const nodes: LocalNode[] = [];
  while (nodes.length < size) nodes.push(await join(world, nodes[0], options));
  return nodes;
}

/** Runs `body` in the simulator. Unless it is about offences, no node may penalise another or report an error. */
export function inSim(body: (sim: Simulation) => Promise<unknown>, { offences = false, ...options } = {}) {
  const complaints: string[] = [];
  class Witness {
    constructor() {
      inject(LocalNode).events.on('error', (error) => complaints.push(error.message));
      inject(Validation).events.on('penalty', ({ reason }) => complaints.push(reason));
    }
  }
  return simulate({ seed: 1, latency: [20, 80], defaults: { logger: false }, ...options }, async (sim) => {
    const add = sim.add.bind(sim);
    sim.add = (more = {}) => add({ ...more, plugins: [...(more.plugins ?? []), Witness] });
    await body(sim);
    if (!offences) expect(complaints).toEqual([]);
  });
}

/** Those whom a node penalises from now on, each with the reason. */
export function penaltiesOf(node: LocalNode) {
  const penalties: { id: string; reason: string }[] = [];
  node.get(Validation).events.on('penalty', ({ id, reason }) => penalties.push({ id, reason }));
  return penalties;
}

/** The hosts and ports that a node dials from now on. */
export function dialsOf(node: LocalNode) {
  const dials: string[] = [];
  node.get(Seams).addDoorkeeper({ mayDial: ({ host, port }) => dials.push(`${host}:${port}`) > 0 });
  return dials;
}

export const utf8 = (text: string) => new TextEncoder().encode(text);
