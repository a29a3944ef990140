import { bytesToHex } from '@noble/hashes/utils.js';
import type { Store } from '../../src/core.js';

type Awaitable<T> = T | PromiseLike<T>;

/** Bytes, and their Keccak-256. */
export interface Hashed {
  readonly hash: Uint8Array;
  readonly bytes: Uint8Array;
}

/** What is added to a state at once. */
export interface StateWrite {
  /** Children come before their parents. */
  readonly nodes: readonly Hashed[];
  readonly codes: readonly Hashed[];
}

/**
 * Trie nodes and byte codes by their hashes, for any number of roots. It must hold a node only if it holds all that
 * lies below: the subtrie, and the storage and code of each account in it. A sync relies on that, and keeps it so.
 */
export interface State {
  node(hash: Uint8Array): Awaitable<Uint8Array | undefined>;
  code(hash: Uint8Array): Awaitable<Uint8Array | undefined>;
  /** Adds all at once; or else the codes, and then the nodes in order. Calls may overlap. */
  write?(additions: StateWrite): unknown;
}

const nodeKey = (hash: Uint8Array): string => `v1/node/${bytesToHex(hash)}`;
const codeKey = (hash: Uint8Array): string => `v1/code/${bytesToHex(hash)}`;

/** A state in the node's store. */
export class StoredState implements State {
  constructor(private readonly store: Store) {}

  node(hash: Uint8Array): Promise<Uint8Array | undefined> {
    return this.store.get(nodeKey(hash));
  }

  code(hash: Uint8Array): Promise<Uint8Array | undefined> {
    return this.store.get(codeKey(hash));
  }

  write({ nodes, codes }: StateWrite): Promise<void> {
    return this.store.write([
      ...codes.map(({ hash, bytes }) => ({ key: codeKey(hash), value: bytes })),
      ...nodes.map(({ hash, bytes }) => ({ key: nodeKey(hash), value: bytes })),
    ]);
  }
}
