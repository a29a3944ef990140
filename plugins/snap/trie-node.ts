import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { PeerbusError } from '../../src/core.js';
import { keccak256, rlp } from '../rlpx/index.js';

/** Steps in the path to any leaf of a state, whose keys are hashes. */
export const KEY_LENGTH = 64;
export const FIRST_KEY = '0'.repeat(KEY_LENGTH);
export const LAST_KEY = 'f'.repeat(KEY_LENGTH);
/** The least first byte of a list in RLP. */
export const FIRST_LIST = 0xc0;

const HASH_SIZE = 32;
const items = rlp(rlp.list(rlp.raw, { max: 17 }));
const string = rlp(rlp.bytes);

/** A node as its parent names it. */
export interface Reference {
  /** From the root, a hex digit a step. Paths and keys compare as strings. */
  readonly path: string;
  readonly hash: Uint8Array;
  /** A node that is shorter than a hash stands within its parent, and is not stored by itself. */
  readonly inline?: Uint8Array | undefined;
}

/** A leaf has a key and a value, and any other node has children, in order. */
export interface TrieNode {
  readonly leaf?: { readonly key: string; readonly value: Uint8Array } | undefined;
  readonly children: readonly Reference[];
}

/** Reads the node at `path`. Its bytes have been found by their hash, so a fault lies with whoever chose the root. */
export function decodeNode(encoded: Uint8Array, path: string): TrieNode {
  try {
    const node = nodeOf(items.decode(encoded), path);
    const { leaf, children } = node;
    if (leaf ? leaf.key.length === KEY_LENGTH : children.every(({ path }) => path.length <= KEY_LENGTH)) return node;
    throw new Error('a key is not of 32 bytes');
  } catch (cause) {
    throw new PeerbusError('BAD_STATE', `The root is not that of a state: its node at '${path}' is malformed.`, {
      cause,
    });
  }
}

function nodeOf(parts: readonly Uint8Array[], path: string): TrieNode {
  if (parts.length === 17) {
    const children: Reference[] = [];
    for (let step = 0; step < 16; step++) {
      const item = parts[step] as Uint8Array;
      if (item.length > 1) children.push(referenceTo(item, path + step.toString(16)));
    }
    return { children };
  }
  const [first, second] = parts;
  if (!first || !second || parts.length > 2) throw new Error('expected 2 items or 17');
  const compact = string.decode(first);
  const end = path + expandPath(compact);
  if ((compact[0] ?? 0) & 0x20) return { leaf: { key: end, value: string.decode(second) }, children: [] };
  if (end === path) throw new Error('an extension has no path');
  return { children: [referenceTo(second, end)] };
}

function referenceTo(item: Uint8Array, path: string): Reference {
  if ((item[0] as number) >= FIRST_LIST) return { path, hash: keccak256(item), inline: item };
  if (item.length !== 1 + HASH_SIZE) throw new Error('expected a hash');
  return { path, hash: item.subarray(1) };
}

/** The steps of a path in compact form. */
export function expandPath(compact: Uint8Array): string {
  return bytesToHex(compact).slice((compact[0] ?? 0) & 0x10 ? 1 : 2);
}

export function compactPath(path: string): Uint8Array {
  return hexToBytes((path.length % 2 === 1 ? '1' : '00') + path);
}

/** Whether every key below `path` is less than `key`. */
export function isBefore(path: string, key: string): boolean {
  return path < key && !key.startsWith(path);
}
