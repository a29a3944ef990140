import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { PeerbusError } from '../../src/core.js';
import type { TrieLeaf } from '../eth/index.js';
import { EMPTY_ROOT } from './account.js';
import type { State } from './state.js';
import { decodeNode, isBefore, type Reference, type TrieNode } from './trie-node.js';

/** A node, with where it stands and how it is stored. */
interface Loaded extends TrieNode {
  readonly reference: Reference;
  readonly bytes: Uint8Array;
}

/** Reads the trie under one root. A node that the state lacks is `STATE_MISSING`. */
export class TrieReader {
  private readonly top: Reference | undefined;

  constructor(
    private readonly state: State,
    private readonly root: Uint8Array,
  ) {
    this.top = equalBytes(root, EMPTY_ROOT) ? undefined : { path: '', hash: root };
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    const leaf = (await this.trail(key)).at(-1)?.leaf;
    return leaf?.key === key ? leaf.value : undefined;
  }

  /** The node that starts at exactly this path. */
  async nodeAt(path: string): Promise<Uint8Array | undefined> {
    const last = (await this.trail(path)).at(-1);
    return last?.reference.path === path ? last.bytes : undefined;
  }

  /** The nodes that show what the trie has at these keys, each once. */
  async prove(keys: readonly string[]): Promise<Uint8Array[]> {
    const nodes = (await Promise.all(keys.map((key) => this.trail(key)))).flat();
    const stored = nodes.filter(({ reference }) => !reference.inline);
    return [...new Map(stored.map(({ reference, bytes }) => [bytesToHex(reference.hash), bytes])).values()];
  }

  /** The leaves from `origin` on, in order. The children of a node are read together. */
  async *leaves(origin: string): AsyncGenerator<TrieLeaf> {
    const stack = this.top ? [await this.load(this.top)] : [];
    for (let node = stack.pop(); node; node = stack.pop()) {
      if (node.leaf) {
        if (node.leaf.key >= origin) yield node.leaf;
      } else {
        const later = node.children.filter(({ path }) => !isBefore(path, origin));
        stack.push(...(await Promise.all(later.reverse().map((child) => this.load(child)))));
      }
    }
  }

  /** The nodes from the root towards `path`, as far as there are any. */
  private async trail(path: string): Promise<Loaded[]> {
    const trail: Loaded[] = [];
    for (let next = this.top; next; ) {
      const node = await this.load(next);
      trail.push(node);
      next = node.children.find((child) => path.startsWith(child.path));
    }
    return trail;
  }

  private async load(reference: Reference): Promise<Loaded> {
    const bytes = reference.inline ?? (await this.state.node(reference.hash));
    if (!bytes) {
      const problem = `This node does not have the trie under the root ${bytesToHex(this.root)}`;
      throw new PeerbusError('STATE_MISSING', `${problem}. Sync or import it first.`);
    }
    const { leaf, children } = decodeNode(bytes, reference.path);
    return { leaf, children, reference, bytes };
  }
}
