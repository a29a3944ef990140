import { type LocalNode, plugin } from 'peerbus';
import { Blobs } from 'peerbus/blobs';
import type { Simulation } from 'peerbus/sim';
import { Chunk, Query, Want } from '../../plugins/blobs/messages.js';
import { Tree } from '../../plugins/blobs/tree.js';
import { cryptography } from '../../src/platform/node.js';
import { CHUNK } from './files.js';

export const blobs = (node: LocalNode) => node.get(Blobs);
export const add = (sim: Simulation, up?: number) =>
  sim.add({ plugins: [Blobs], logger: false, ...(up ? { bandwidth: { up, down: 100 * up } } : {}) });

/** A node that shares a file, and another that is connected to it. */
export async function pair(sim: Simulation, path: string, up?: number) {
  const [holder, fetcher] = [await add(sim, up), await add(sim)];
  const hash = await blobs(holder).share(path);
  const peer = await fetcher.connect(holder.addresses);
  return { holder, fetcher, hash, peer };
}

export const chunkOf = (content: Uint8Array, index: number) => content.subarray(index * CHUNK, (index + 1) * CHUNK);

export function treeOf(content: Uint8Array) {
  const tree = new Tree(cryptography, content.length);
  for (let index = 0; index < tree.count; index++) tree.append(index, chunkOf(content, index));
  return tree;
}

@plugin({ name: 'blobs', version: 1 })
class PosesAsBlobs {}

export type Fault = 'size' | 'data' | 'place' | 'stall';

/** A holder of `content` with one fault, connected to `victim`. */
export async function faulty(sim: Simulation, victim: LocalNode, content: Uint8Array, fault: Fault) {
  const node = await sim.add({ plugins: [PosesAsBlobs], logger: false });
  const tree = treeOf(content);
  const { head } = tree;
  if (fault === 'size') head[3] = 1;
  node.on(Query, () => ({ head, runs: [0, tree.count] }));
  node.on(Want, async ({ id, indexes }, { peer }) => {
    for (const index of fault === 'stall' ? [] : (indexes ?? [])) {
      const real = fault === 'place' ? (index + 1) % tree.count : index;
      const data = Uint8Array.from(chunkOf(content, real));
      if (fault === 'data') data[0] ^= 1;
      await peer.send(Chunk, { id, index, data, proof: tree.proofOf(real) });
    }
    return { count: indexes?.length };
  });
  return victim.connect(node.addresses);
}
