import { equalBytes } from '@noble/curves/utils.js';
import { PeerbusError } from '../../src/core.js';
import { type TrieLeaf, trieRoot } from '../eth/index.js';
import { keccak256, type RlpSchema, rlp } from '../rlpx/index.js';
import { FIRST_LIST } from './trie-node.js';

/** An account as the state holds it. */
export interface Account {
  readonly nonce: bigint;
  /** In wei. */
  readonly balance: bigint;
  readonly storageRoot: Uint8Array;
  readonly codeHash: Uint8Array;
}

export const NO_BYTES = new Uint8Array(0);
export const EMPTY_ROOT = trieRoot([]);
export const NO_CODE = keccak256(NO_BYTES);
export const HASH = rlp.fixed(32);

const full = rlp(rlp.struct({ nonce: rlp.bigint, balance: rlp.bigint, storageRoot: HASH, codeHash: HASH }));

/** A hash that is sent as no bytes where it has the value `usual`. */
export function hashOr(usual: Uint8Array): RlpSchema<Uint8Array> {
  const checked = (hash: Uint8Array): Uint8Array => {
    if (hash.length !== usual.length) throw new Error(`expected ${usual.length} bytes, but found ${hash.length}`);
    return hash;
  };
  return rlp.map(rlp.bytes, {
    decode: (bytes) => (bytes.length === 0 ? usual : checked(bytes)),
    encode: (hash) => (equalBytes(hash, usual) ? NO_BYTES : checked(hash)),
  });
}

/** As it travels. */
export const SLIM_ACCOUNT: RlpSchema<Account> = rlp.struct({
  nonce: rlp.bigint,
  balance: rlp.bigint,
  storageRoot: hashOr(EMPTY_ROOT),
  codeHash: hashOr(NO_CODE),
});

/** As a leaf of the trie holds it. */
export function encodeAccount(account: Account): Uint8Array {
  return full.encode(account);
}

export function decodeAccount(value: Uint8Array): Account {
  try {
    return full.decode(value);
  } catch (cause) {
    throw new PeerbusError('BAD_STATE', 'The root is not that of a state: a leaf of it is no account.', { cause });
  }
}

/**
 * Storage and accounts share one table of nodes. A trie of accounts that was stored as some account's storage would
 * lack its own storage and code, and yet pass for whole. An account is a list, so no slot may be one.
 */
export function checkSlots(leaves: readonly TrieLeaf[]): void {
  if (leaves.every(({ value }) => (value[0] ?? FIRST_LIST) < FIRST_LIST)) return;
  throw new PeerbusError('BAD_STATE', "The root is not that of a state: a leaf of an account's storage is no slot.");
}

export function hasStorage({ storageRoot }: Account): boolean {
  return !equalBytes(storageRoot, EMPTY_ROOT);
}

export function hasCode({ codeHash }: Account): boolean {
  return !equalBytes(codeHash, NO_CODE);
}
