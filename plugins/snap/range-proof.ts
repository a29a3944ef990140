import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { type TrieLeaf, trieRoot } from '../eth/index.js';
import { keccak256 } from '../rlpx/index.js';
import { EMPTY_ROOT } from './account.js';
import type { Hashed } from './state.js';
import { decodeNode, FIRST_KEY, isBefore, KEY_LENGTH, LAST_KEY, type Reference } from './trie-node.js';

/** What a range that has been proved tells of its trie. */
export interface ProvenRange {
  /** Whether the trie has keys after the range. */
  readonly more: boolean;
  /** Every node whose leaves all lie within the range, children first. */
  readonly nodes: Hashed[];
}

/**
 * Checks that `leaves` are all that the trie has from `origin` to the last of them: with no leaves, to its end; and
 * with no proof, all that it has. It goes down the two edges through the proof, and rebuilds each subtrie between them.
 */
export function proveRange(
  root: Uint8Array,
  origin: string,
  leaves: readonly TrieLeaf[],
  proof: readonly Uint8Array[],
): ProvenRange | undefined {
  const inOrder = leaves.every(({ key, value }, place) => {
    const before = leaves[place - 1];
    return key.length === KEY_LENGTH && value.length > 0 && (before ? key > before.key : key >= origin);
  });
  if (!inOrder) return undefined;
  if (equalBytes(root, EMPTY_ROOT)) return leaves.length === 0 ? { more: false, nodes: [] } : undefined;

  const [first, last] = proof.length === 0 ? [FIRST_KEY, LAST_KEY] : [origin, leaves.at(-1)?.key ?? LAST_KEY];
  const edges = new Map(proof.map((node) => [bytesToHex(keccak256(node)), node]));
  const nodes: Hashed[] = [];
  /** The leaves are taken in order. One that the trie lacks is never taken, and holds up the rest. */
  let taken = 0;
  let more = false;

  function rebuild({ path, hash, inline }: Reference): boolean {
    const below: TrieLeaf[] = [];
    for (let leaf = leaves[taken]; leaf?.key.startsWith(path); leaf = leaves[++taken]) {
      below.push({ key: leaf.key.slice(path.length), value: leaf.value });
    }
    const built = trieRoot(below, inline ? undefined : (hash, bytes) => nodes.push({ hash, bytes }));
    return below.length > 0 && equalBytes(built, hash);
  }

  function check(reference: Reference): 'whole' | 'partly' | 'false' {
    const { path, hash, inline } = reference;
    if (isBefore(path, first)) return 'partly';
    if (path > last) {
      more = true;
      return 'partly';
    }
    if (first <= path.padEnd(KEY_LENGTH, '0') && path.padEnd(KEY_LENGTH, 'f') <= last) {
      return rebuild(reference) ? 'whole' : 'false';
    }
    const bytes = inline ?? edges.get(bytesToHex(hash));
    if (!bytes) return 'false';
    const { leaf, children } = decodeNode(bytes, path);
    if (leaf) {
      more ||= leaf.key > last;
      if (leaf.key < first || leaf.key > last) return 'partly';
      return rebuild(reference) ? 'whole' : 'false';
    }
    const verdicts = children.map(check);
    if (verdicts.includes('false')) return 'false';
    if (verdicts.includes('partly')) return 'partly';
    if (!inline) nodes.push({ hash, bytes });
    return 'whole';
  }

  return check({ path: '', hash: root }) !== 'false' && taken === leaves.length ? { more, nodes } : undefined;
}
