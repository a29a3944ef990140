import { createHash } from 'node:crypto';
import { configure, type LocalNode, type NodeOptions } from 'peerbus';
import { Kademlia, type KademliaOptions } from 'peerbus/kademlia';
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
export async function join(world: Adder, seed?: LocalNode, options: KademliaOptions = {}, more: NodeOptions = {}) {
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
