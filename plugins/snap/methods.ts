import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import type { TrieLeaf } from '../eth/index.js';
import { keccak256 } from '../rlpx/index.js';
import { encodeAccount } from './account.js';
import type { Method } from './fetcher.js';
import { GetAccountRange, GetByteCodes, GetStorageRanges, GetTrieNodes } from './messages.js';
import { type ProvenRange, proveRange } from './range-proof.js';
import type { Hashed } from './state.js';
import { compactPath } from './trie-node.js';

const MIN_BYTES = 64 * 1024;
const MAX_BYTES = 512 * 1024;

/** One trie of a state: that of the accounts, or the storage of one. */
export interface Trie {
  readonly root: Uint8Array;
  /** The key of the account whose storage it is. */
  readonly account?: string | undefined;
}

/** The keys from `origin` to `limit`, both included. */
export interface Span {
  readonly origin: string;
  readonly limit: string;
}

export type RangeItem = Trie & Span;

/** Leaves as a peer sent them. */
export interface Range {
  readonly leaves: readonly TrieLeaf[];
  readonly proof: readonly Uint8Array[];
  readonly size: number;
  /** Set when it has been verified, as any that is delivered has. */
  proven?: ProvenRange | undefined;
}

export interface NodeItem {
  readonly account: string | undefined;
  readonly path: string;
  readonly hash: Uint8Array;
}

const RANGES = {
  verify(range: Range, { root, origin }: RangeItem): boolean {
    range.proven = proveRange(root, origin, range.leaves, range.proof);
    return range.proven !== undefined;
  },
  valueSize: ({ size }: Range): number => size,
};

/** A value is matched to its item by its hash, which leaves nothing to verify. */
const BY_HASH = {
  keys: { ofItem: hexOfHash, ofValue: hexOfHash },
  verify: (): boolean => true,
  valueSize: ({ bytes }: Hashed): number => bytes.length,
};

export function accountRanges(): Method<RangeItem, Range> {
  return {
    ...RANGES,
    itemSize: MIN_BYTES,
    maxBatch: 1,
    async fetch(peer, [item], bounds, bytes) {
      // No batch is empty.
      const { root, ...span } = item as RangeItem;
      const { accounts, proof } = await peer.request(GetAccountRange, { root, ...wire(span, bytes) }, bounds);
      const leaves = accounts.map(({ hash, account }) => ({ key: bytesToHex(hash), value: encodeAccount(account) }));
      return leaves.length + proof.length === 0 ? [] : [rangeOf(leaves, proof)];
    },
  };
}

/** @param whole Whether each item is a whole trie, so that many can share a request. */
export function storageRanges(root: Uint8Array, whole: boolean): Method<RangeItem, Range> {
  return {
    ...RANGES,
    itemSize: whole ? 512 : MIN_BYTES,
    maxBatch: whole ? 512 : 1,
    async fetch(peer, items, bounds, bytes) {
      const accounts = items.map(({ account = '' }) => hexToBytes(account));
      const query = { root, accounts, ...wire(items[0] as RangeItem, bytes) };
      const { slots, proof } = await peer.request(GetStorageRanges, query, bounds);
      // No list, but a proof, says that the rest of a range is empty.
      const lists = slots.length === 0 && proof.length > 0 ? [[]] : slots.slice(0, items.length + 1);
      return lists.map((list, place) => {
        const leaves = list.map(({ hash, value }) => ({ key: bytesToHex(hash), value }));
        return rangeOf(leaves, place === lists.length - 1 ? proof : []);
      });
    },
  };
}

export function byteCodes(): Method<{ readonly hash: Uint8Array }, Hashed> {
  return {
    ...BY_HASH,
    itemSize: 4096,
    async fetch(peer, items, bounds, bytes) {
      const query = { hashes: items.map(({ hash }) => hash), bytes: replySize(bytes) };
      return hashed((await peer.request(GetByteCodes, query, bounds)).codes);
    },
  };
}

export function trieNodes(root: Uint8Array): Method<NodeItem, Hashed> {
  return {
    ...BY_HASH,
    itemSize: 256,
    maxBatch: 512,
    async fetch(peer, items, bounds, bytes) {
      const paths = items.map(({ account, path }) => [...(account ? [hexToBytes(account)] : []), compactPath(path)]);
      return hashed((await peer.request(GetTrieNodes, { root, paths, bytes: replySize(bytes) }, bounds)).nodes);
    },
  };
}

function replySize(suiting: number): number {
  return Math.min(MAX_BYTES, Math.max(MIN_BYTES, suiting));
}

function wire({ origin, limit }: Span, bytes: number): { origin: Uint8Array; limit: Uint8Array; bytes: number } {
  return { origin: hexToBytes(origin), limit: hexToBytes(limit), bytes: replySize(bytes) };
}

/** The proof does not count, so that a peer cannot look quick by padding it. */
function rangeOf(leaves: readonly TrieLeaf[], proof: readonly Uint8Array[]): Range {
  return { leaves, proof, size: leaves.reduce((size, { value }) => size + 32 + value.length, 0) };
}

/** No bytes stand for something that the peer lacks. */
function hashed(blobs: readonly Uint8Array[]): Hashed[] {
  return blobs.filter(({ length }) => length > 0).map((bytes) => ({ hash: keccak256(bytes), bytes }));
}

function hexOfHash({ hash }: { readonly hash: Uint8Array }): string {
  return bytesToHex(hash);
}
