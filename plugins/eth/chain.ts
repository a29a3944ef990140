import type { Block } from './block.js';
import type { Body } from './body.js';
import type { Header } from './header.js';
import type { Receipt } from './receipt.js';

type Awaitable<T> = T | PromiseLike<T>;

/** The newest block of a chain, and what peers are told beside it. */
export interface ChainHead {
  readonly header: Header;
  /** The number of the oldest block from which on the chain has every body. Default 0. */
  readonly earliest?: number | undefined;
  /** For eth/68. Default 0, which clients accept since the merge. */
  readonly totalDifficulty?: bigint | undefined;
}

/** The blocks that a node serves, and that a sync adds to. What it lacks is `undefined`. Any method may be async. */
export interface Chain {
  head(): Awaitable<ChainHead>;
  /** By its hash, or by its number on the canonical chain. Block 0 included. */
  header(hashOrNumber: Uint8Array | number): Awaitable<Header | undefined>;
  body?(hash: Uint8Array): Awaitable<Body | undefined>;
  receipts?(hash: Uint8Array): Awaitable<readonly Receipt[] | undefined>;
  /** A transaction that waits for a block. */
  pooledTransaction?(hash: Uint8Array): Awaitable<Uint8Array | undefined>;
  /**
   * Makes the last of these blocks the head, all at once or not at all. The first is the child of a canonical block,
   * and whatever stood above that block is replaced. Links and roots have been checked, and calls never overlap.
   * A throw ends the sync, so this is the place for consensus rules.
   */
  write?(blocks: readonly Block[]): unknown;
}
