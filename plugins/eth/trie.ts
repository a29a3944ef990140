import { hexToBytes } from '@noble/hashes/utils.js';
import { PeerbusError } from '../../src/core.js';
import { keccak256, rlp } from '../rlpx/index.js';
import { atOnce, type Steps } from './steps.js';

const HASH_SIZE = 32;
const NOTHING = Uint8Array.of(0x80);
const string = rlp(rlp.bytes);
const list = rlp(rlp.list(rlp.raw));

/** One entry of a Merkle Patricia trie. */
export interface TrieLeaf {
  /** In lower-case hex, so that each character is one step of the path. */
  readonly key: string;
  readonly value: Uint8Array;
}

/**
 * The root hash of a Merkle Patricia trie, built in one pass that hashes each node once.
 * @param leaves In order of key. No key may start with another.
 * @param onNode Given each node that is referred to by its hash, children first.
 */
export function trieRoot(
  leaves: readonly TrieLeaf[],
  onNode?: (hash: Uint8Array, node: Uint8Array) => void,
): Uint8Array {
  return atOnce(trieRootSteps(leaves, onNode));
}

/** As `trieRoot`, with a step for each branch. */
export function* trieRootSteps(
  leaves: readonly TrieLeaf[],
  onNode: (hash: Uint8Array, node: Uint8Array) => void = () => {},
): Steps<Uint8Array> {
  // Every index that is asked for lies within the list.
  const at = (index: number): TrieLeaf => leaves[index] as TrieLeaf;

  function hashOf(node: Uint8Array): Uint8Array {
    const hash = keccak256(node);
    onNode(hash, node);
    return hash;
  }

  function reference(node: Uint8Array): Uint8Array {
    return node.length < HASH_SIZE ? node : string.encode(hashOf(node));
  }

  function encodeLeaf({ key, value }: TrieLeaf, depth: number): Uint8Array {
    return list.encode([pathItem(key.slice(depth), 2), string.encode(value)]);
  }

  /** The node over two leaves or more, whose keys agree up to `depth`. */
  function* encode(from: number, to: number, depth: number): Steps<Uint8Array> {
    const { key } = at(from);
    const lastKey = at(to - 1).key;
    let fork = depth;
    while (key[fork] === lastKey[fork]) fork++;
    if (fork > depth)
      return list.encode([pathItem(key.slice(depth, fork), 0), reference(yield* encode(from, to, fork))]);

    const items = new Array<Uint8Array>(17).fill(NOTHING);
    for (let start = from, end = from; start < to; start = end) {
      const step = at(start).key.charAt(depth);
      while (end < to && at(end).key[depth] === step) end++;
      const child = end - start === 1 ? encodeLeaf(at(start), depth + 1) : yield* encode(start, end, depth + 1);
      items[Number.parseInt(step, 16)] = reference(child);
    }
    yield;
    return list.encode(items);
  }

  for (let index = 1; index < leaves.length; index++) {
    const [before, { key }] = [at(index - 1).key, at(index)];
    if (key < before || key.startsWith(before)) {
      throw new PeerbusError('BAD_OPTION', `The key of leaf ${index} sorts before the one above, or starts with it.`);
    }
  }
  if (leaves.length === 0) return keccak256(NOTHING);
  return hashOf(leaves.length === 1 ? encodeLeaf(at(0), 0) : yield* encode(0, leaves.length, 0));
}

/** A path in compact form. `flag` is 2 for a leaf, and 0 for an extension. */
function pathItem(path: string, flag: number): Uint8Array {
  return string.encode(hexToBytes(path.length % 2 === 1 ? `${flag + 1}${path}` : `${flag}0${path}`));
}
