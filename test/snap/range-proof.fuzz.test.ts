import { createMerkleProof, MerklePatriciaTrie, verifyMerkleRangeProof } from '@ethereumjs/mpt';
import fc from 'fast-check';
import { trieRoot } from 'peerbus/eth';
import { keccak256 } from 'peerbus/rlpx';
import { expect, test } from 'vitest';
import { proveRange } from '../../plugins/snap/range-proof.js';
import { decodeNode } from '../../plugins/snap/trie-node.js';
import { TrieReader } from '../../plugins/snap/trie-reader.js';
import { runs } from '../support/fuzz.js';
import { fromHex, toHex } from '../support/vectors.js';

// Few digits at both ends of a key make extensions, deep branches, and nodes that stand within their parents.
const digits = fc.string({ unit: fc.constantFrom(...'07f'), minLength: 2, maxLength: 2 });
const key = fc
  .tuple(digits, fc.constantFrom(...'07f'), digits)
  .map(([head, fill, tail]) => head + fill.repeat(60) + tail);
const value = fc.oneof(fc.uint8Array({ minLength: 1, maxLength: 2 }), fc.uint8Array({ minLength: 33, maxLength: 40 }));
const leaves = fc
  .uniqueArray(fc.record({ key, value }), { selector: (leaf) => leaf.key, minLength: 1, maxLength: 40, size: 'max' })
  .map((list) => list.sort((a, b) => (a.key < b.key ? -1 : 1)));
const range = fc.record({ all: leaves, origin: key, count: fc.integer({ min: 1, max: 40 }) });

function build({ all, origin, count }) {
  const nodes = new Map<string, Uint8Array>();
  const root = trieRoot(all, (hash, node) => nodes.set(toHex(hash), node));
  const trie = new TrieReader({ node: (hash) => nodes.get(toHex(hash)), code: () => undefined }, root);
  const rest = all.filter((leaf) => leaf.key >= origin);
  const part = rest.slice(0, count);
  return { nodes, root, trie, rest, part, edges: [origin, ...part.slice(-1).map((leaf) => leaf.key)] };
}

test('a true range passes, says whether more follows, and gives only nodes that are whole', () =>
  fc.assert(
    fc.asyncProperty(range, async (given) => {
      const { nodes, root, trie, rest, part, edges } = build(given);
      const read = [];
      for await (const leaf of trie.leaves(given.origin)) read.push(leaf);
      expect(read).toEqual(rest);
      const proven = proveRange(root, given.origin, part, await trie.prove(edges));
      expect(proven?.more).toBe(rest.length > part.length);

      const written = new Set<string>();
      for (const { hash, bytes } of proven?.nodes ?? []) {
        expect(toHex(bytes)).toBe(toHex(nodes.get(toHex(hash)) as Uint8Array));
        written.add(toHex(hash));
      }
      // Whatever is written has all below it written, and the root is written just when the range is everything.
      (function visit({ hash, path, inline }, must: boolean) {
        const has = written.has(toHex(hash));
        if (must && !inline) expect(has).toBe(true);
        for (const child of decodeNode(inline ?? nodes.get(toHex(hash)), path).children) visit(child, must || has);
      })({ hash: root, path: '' } as never, false);
      expect(written.has(toHex(root))).toBe(part.length === given.all.length);
    }),
    runs(200),
  ));

test('with every node of the trie to prove it by, a list passes only if it is true', () =>
  fc.assert(
    fc.property(range, fc.nat(), fc.record({ key, value }), (given, seed, other) => {
      const { nodes, root, rest, part } = build(given);
      const at = seed % Math.max(1, part.length);
      const others = part.filter((_, place) => place !== at);
      const forgeries = [
        [],
        others,
        part.slice(1),
        [...part].reverse(),
        [...part, ...part.slice(-1)],
        given.all,
        part.map((leaf, place) => (place === at ? { ...leaf, value: other.value } : leaf)),
        [...part, other].sort((a, b) => (a.key < b.key ? -1 : 1)),
      ];
      const text = (list) => list.map((leaf) => leaf.key + toHex(leaf.value)).join();
      for (const list of forgeries) {
        const isTrue = text(list) === text(rest.slice(0, list.length || undefined));
        expect(proveRange(root, given.origin, list, [...nodes.values()]) !== undefined).toBe(isTrue);
        const isAll = text(list) === text(given.all) && rest.length === given.all.length;
        expect(proveRange(root, given.origin, list, []) !== undefined).toBe(isAll);
      }
    }),
    runs(200),
  ));

test("roots and proofs are @ethereumjs/mpt's", () =>
  fc.assert(
    fc.asyncProperty(range, async (given) => {
      const { root, trie, rest, part, edges } = build(given);
      const theirs = new MerklePatriciaTrie();
      for (const leaf of given.all) await theirs.put(fromHex(leaf.key), leaf.value);
      expect(root).toEqual(theirs.root());
      const proof = (await Promise.all(edges.map((edge) => createMerkleProof(theirs, fromHex(edge))))).flat();
      expect(proveRange(root, given.origin, part, proof)?.more).toBe(rest.length > part.length);
      expect(proof.map((node) => toHex(node))).toEqual(
        expect.arrayContaining((await trie.prove(edges)).map((node) => toHex(node))),
      );
    }),
    runs(20),
  ));

test('@ethereumjs/mpt accepts our proof of a range of hashed keys', async () => {
  const all = Array.from({ length: 200 }, (_, n) => keccak256(Uint8Array.of(n)))
    .sort(Buffer.compare)
    .map((hash) => ({ key: toHex(hash), value: hash }));
  const origin = '4'.padEnd(64, '0');
  const { root, trie, part, edges } = build({ all, origin, count: 50 });
  const [keys, values] = [part.map((leaf) => fromHex(leaf.key)), part.map((leaf) => leaf.value)];
  expect(await verifyMerkleRangeProof(root, fromHex(origin), keys[49], keys, values, await trie.prove(edges))).toBe(
    true,
  );
});

test('a root over any bytes is refused, or is BAD_STATE', () =>
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 2, maxLength: 55 }), key, (content, origin) => {
      const node = Uint8Array.of(0xc0 + content.length, ...content);
      try {
        expect(proveRange(keccak256(node), origin, [{ key: origin, value: content }], [node])).toBeUndefined();
      } catch (thrown) {
        expect(thrown).toMatchObject({ code: 'BAD_STATE' });
      }
    }),
    runs(200),
  ));
