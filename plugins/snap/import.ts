import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { checkOptions, type OptionRule, PeerbusError } from '../../src/core.js';
import { type TrieLeaf, trieRoot } from '../eth/index.js';
import { keccak256, rlp } from '../rlpx/index.js';
import { EMPTY_ROOT, encodeAccount, NO_CODE } from './account.js';
import type { Hashed, StateWrite } from './state.js';
import { KEY_LENGTH } from './trie-node.js';

/** An account with all that it holds, as a genesis file or a dump has it. */
export interface AccountContents {
  readonly address: Uint8Array;
  readonly nonce?: bigint | undefined;
  readonly balance?: bigint | undefined;
  readonly code?: Uint8Array | undefined;
  /** Values by their positions. */
  readonly storage?: ReadonlyMap<bigint, bigint> | undefined;
}

export const slotValue = rlp(rlp.bigint);

const WORD: OptionRule = {
  expected: 'a bigint of 0 or more, with at most 256 bits',
  test: (value) => typeof value === 'bigint' && BigInt.asUintN(256, value) === value,
};
const CONTENTS = {
  address: { expected: '20 bytes', test: isAddress },
  nonce: WORD,
  balance: WORD,
  code: { expected: 'a Uint8Array', test: (code: unknown) => code instanceof Uint8Array },
  storage: {
    expected: `a Map in which each key and value is ${WORD.expected}`,
    test: (map: unknown) => map instanceof Map && [...map].flat().every(WORD.test),
  },
};

function isAddress(address: unknown): boolean {
  return address instanceof Uint8Array && address.length === 20;
}

/** The key of an account in the state's trie. */
export function accountKey(address: Uint8Array): string {
  if (!isAddress(address)) throw new PeerbusError('BAD_OPTION', 'An address must be a Uint8Array of 20 bytes.');
  return bytesToHex(keccak256(address));
}

/** The key of a slot in an account's trie. */
export function slotKey(position: bigint): string {
  if (!WORD.test(position)) throw new PeerbusError('BAD_OPTION', `The position of a slot must be ${WORD.expected}.`);
  return bytesToHex(keccak256(hexToBytes(position.toString(16).padStart(KEY_LENGTH, '0'))));
}

/** The root of the state that has just these accounts, and all that must be stored for it. */
export function buildState(accounts: Iterable<AccountContents>): StateWrite & { readonly root: Uint8Array } {
  const nodes: Hashed[] = [];
  const codes = new Map<string, Hashed>();
  const leaves = new Map<string, TrieLeaf>();
  const build = (entries: TrieLeaf[]): Uint8Array =>
    trieRoot(
      entries.sort((a, b) => (a.key < b.key ? -1 : 1)),
      (hash, bytes) => nodes.push({ hash, bytes }),
    );

  for (const contents of accounts) {
    checkOptions('an account', contents, CONTENTS);
    const { address, nonce = 0n, balance = 0n, code, storage = [] } = contents;
    const key = accountKey(address);
    if (leaves.has(key)) throw new PeerbusError('BAD_OPTION', `The account ${bytesToHex(address)} is given twice.`);
    const slots = [...storage]
      .filter(([, value]) => value !== 0n)
      .map(([position, value]) => ({ key: slotKey(position), value: slotValue.encode(value) }));
    const codeHash = code?.length ? keccak256(code) : NO_CODE;
    if (code?.length) codes.set(bytesToHex(codeHash), { hash: codeHash, bytes: code });
    const storageRoot = slots.length > 0 ? build(slots) : EMPTY_ROOT;
    leaves.set(key, { key, value: encodeAccount({ nonce, balance, storageRoot, codeHash }) });
  }
  return { root: build([...leaves.values()]), nodes, codes: [...codes.values()] };
}
