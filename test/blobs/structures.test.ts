import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChunkSet } from '../../plugins/blobs/chunk-set.js';
import { Tree } from '../../plugins/blobs/tree.js';
import { cryptography } from '../../src/platform/node.js';
import { CHUNK, noise } from './files.js';
import { chunkOf, treeOf } from './swarm.js';

const sha256 = (...parts: Uint8Array[]) => createHash('sha256').update(Buffer.concat(parts)).digest();
const sizes = fc
  .tuple(fc.nat(13), fc.constantFrom(0, 1, 100, CHUNK - 1))
  .map(([chunks, rest]) => chunks * CHUNK + rest);
const source = noise(14 * CHUNK);

/** The definition in the docs, from the top down. */
function rootOf(bytes: Buffer): Buffer {
  if (bytes.length <= CHUNK) return sha256(Buffer.of(0), bytes);
  let left = CHUNK;
  while (2 * left < bytes.length) left *= 2;
  return sha256(Buffer.of(1), rootOf(bytes.subarray(0, left)), rootOf(bytes.subarray(left)));
}

test('the hash is as the docs define it', () => {
  const property = fc.property(sizes, (size) => {
    const content = source.subarray(0, size);
    const length = Buffer.from(size.toString(16).padStart(16, '0'), 'hex');
    expect(treeOf(content).hash).toBe(
      sha256(Buffer.from('\x02peerbus/blob/1'), length, rootOf(content)).toString('hex'),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 50, examples: [[0], [CHUNK], [CHUNK + 1]] });
});

test('a chunk is accepted only as it is and where it belongs, and can then be proven to another', () => {
  const property = fc.property(sizes, fc.nat(), fc.nat(), (size, pick, spot) => {
    const content = source.subarray(0, size);
    const whole = treeOf(content);
    const index = pick % whole.count;
    const chunk = { index, data: chunkOf(content, index), proof: whole.proofOf(index) };
    const tree = Tree.fromHead(cryptography, whole.head);
    const altered = (bytes: Uint8Array) =>
      bytes.length ? bytes.map((byte, at) => (at === spot % bytes.length ? ~byte : byte)) : Uint8Array.of(0);
    expect(tree.accept(chunk)).toBe(true);
    for (const change of [
      { data: altered(chunk.data) },
      { proof: altered(chunk.proof) },
      { proof: Buffer.concat([chunk.proof, Buffer.alloc(32)]) },
      { index: index + 1 },
      { index: index + 2 ** 31 },
    ]) {
      expect(tree.accept({ ...chunk, ...change })).toBe(false);
    }
    expect(tree.matches(index, chunk.data)).toBe(true);
    expect(Tree.fromHead(cryptography, whole.head).accept({ ...chunk, proof: tree.proofOf(index) })).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test('a set of chunks agrees with a plain set, in runs that a peer would take', () => {
  const property = fc.property(fc.array(fc.nat(20), { size: 'medium' }), (indexes) => {
    const set = new ChunkSet();
    for (const index of indexes) set.add(index);
    for (let index = 0; index < 23; index++) expect(set.has(index)).toBe(indexes.includes(index));
    expect(set.covers(3)).toBe([0, 1, 2].every((index) => indexes.includes(index)));
    expect(ChunkSet.parse(set.runs)).toEqual(set);
  });
  fc.assert(property, { seed: 1 });
  expect([[1], [2, 2], [0, 5, 3, 9]].map(ChunkSet.parse)).toEqual([undefined, undefined, undefined]);
});
