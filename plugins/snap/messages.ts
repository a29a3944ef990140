import { type RequestType, request } from '../../src/core.js';
import { type Capability, rlp } from '../rlpx/index.js';
import { type Account, HASH, hashOr, SLIM_ACCOUNT } from './account.js';

/** The most codes, trie nodes or accounts' storage in a reply. */
export const MAX_ITEMS = 1024;
const LARGE = { maxSize: 10 * 2 ** 20 };
const QUERY = { maxItems: 32_768 };
/** Two paths of 64 steps, each with its leaf. */
const PROOF = rlp.list(rlp.bytes, { max: 130 });
/** A size that may be as large as the asker likes. */
const BYTES = rlp.map<bigint, number>(rlp.bigint, { decode: Number, encode: BigInt });
const BLOBS = rlp.list(rlp.bytes, { max: MAX_ITEMS });

/** Asks for a range of keys. The last that is sent may lie past `limit`. */
export interface RangeQuery {
  readonly root: Uint8Array;
  readonly origin: Uint8Array;
  readonly limit: Uint8Array;
  /** The size at which the reply should end. */
  readonly bytes: number;
}

/** No accounts and no proof mean that the peer lacks the root. */
export interface AccountRange {
  /** Each under the hash of its address. */
  readonly accounts: readonly { readonly hash: Uint8Array; readonly account: Account }[];
  readonly proof: readonly Uint8Array[];
}

/** `origin` and `limit` hold for the first account alone. */
export interface StorageQuery extends RangeQuery {
  /** The hashes of their addresses. */
  readonly accounts: readonly Uint8Array[];
}

/** Only the last list may be part of an account's storage, and the proof is for that list. */
export interface StorageRanges {
  /** Each under the hash of its position, with the RLP of its number. */
  readonly slots: readonly (readonly { readonly hash: Uint8Array; readonly value: Uint8Array }[])[];
  readonly proof: readonly Uint8Array[];
}

/** Asks for codes by their hashes. */
export interface CodeQuery {
  readonly hashes: readonly Uint8Array[];
  readonly bytes: number;
}

/** Asks for nodes of the state under `root`. */
export interface NodeQuery {
  readonly root: Uint8Array;
  /**
   * Each is `[path]` in the account trie, or `[account hash, path, …]` in a storage trie. Paths are in compact form.
   */
  readonly paths: readonly (readonly Uint8Array[])[];
  readonly bytes: number;
}

/** Asks for accounts in the order of their hashes, with a proof that none is left out. */
export const GetAccountRange: RequestType<RangeQuery, AccountRange> = request(
  'snap/get-account-range',
  rlp(rlp.struct({ root: HASH, origin: HASH, limit: HASH, bytes: BYTES })),
  rlp(rlp.struct({ accounts: rlp.list(rlp.struct({ hash: HASH, account: SLIM_ACCOUNT })), proof: PROOF })),
  LARGE,
);

/** Asks for the storage of several accounts, or for a range of one's. */
export const GetStorageRanges: RequestType<StorageQuery, StorageRanges> = request(
  'snap/get-storage-ranges',
  rlp(
    rlp.struct({
      root: HASH,
      accounts: rlp.list(HASH),
      origin: hashOr(new Uint8Array(32)),
      limit: hashOr(new Uint8Array(32).fill(0xff)),
      bytes: BYTES,
    }),
    QUERY,
  ),
  rlp(rlp.struct({ slots: rlp.list(rlp.list(rlp.struct({ hash: HASH, value: rlp.bytes }))), proof: PROOF })),
  LARGE,
);

/** Asks for contracts' code. Those that the peer lacks are left out. */
export const GetByteCodes: RequestType<CodeQuery, { readonly codes: readonly Uint8Array[] }> = request(
  'snap/get-byte-codes',
  rlp(rlp.struct({ hashes: rlp.list(HASH), bytes: BYTES }), QUERY),
  rlp(rlp.struct({ codes: BLOBS })),
  LARGE,
);

/** Asks for trie nodes by their paths. A path at which no node starts gets no bytes. */
export const GetTrieNodes: RequestType<NodeQuery, { readonly nodes: readonly Uint8Array[] }> = request(
  'snap/get-trie-nodes',
  rlp(rlp.struct({ root: HASH, paths: rlp.list(rlp.list(rlp.bytes)), bytes: BYTES }), QUERY),
  rlp(rlp.struct({ nodes: BLOBS })),
  LARGE,
);

export const CAPABILITY: Capability = {
  name: 'snap',
  version: 1,
  requestId: 'inside',
  messages: {
    0: GetAccountRange,
    1: GetAccountRange.reply,
    2: GetStorageRanges,
    3: GetStorageRanges.reply,
    4: GetByteCodes,
    5: GetByteCodes.reply,
    6: GetTrieNodes,
    7: GetTrieNodes.reply,
  },
};
