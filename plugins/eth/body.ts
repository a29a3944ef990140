import { bytesToHex } from '@noble/hashes/utils.js';
import { keccak256, type RlpSchema, rlp } from '../rlpx/index.js';
import { ADDRESS, EMPTY_ROOT, HEADER, type Header } from './header.js';
import { STEP_SIZE, type Steps } from './steps.js';
import { type TrieLeaf, trieRootSteps } from './trie.js';

const FIRST_STRING = 0x80;
const FIRST_LIST = 0xc0;

/** A payment out of the beacon chain. */
export interface Withdrawal {
  readonly index: bigint;
  readonly validatorIndex: bigint;
  readonly address: Uint8Array;
  /** In Gwei. */
  readonly amount: bigint;
}

/** What a block has beside its header. */
export interface Body {
  /** Each as it is signed and hashed (EIP-2718): an RLP list, or a type byte and its payload. */
  readonly transactions: readonly Uint8Array[];
  readonly ommers: readonly Header[];
  /** Present from Shanghai on. */
  readonly withdrawals?: readonly Withdrawal[] | undefined;
}

/** The fields of a header that its body decides. */
export type BodyRoots = Pick<Header, 'transactionsRoot' | 'ommersHash' | 'withdrawalsRoot'>;

const string = rlp(rlp.bytes);
const index = rlp(rlp.uint);

/** Whether a transaction or a receipt starts with a type byte. */
export function isTyped(envelope: Uint8Array): boolean {
  return (envelope[0] ?? FIRST_STRING) < FIRST_STRING;
}

/** A transaction or a receipt within a list: a legacy one stands as it is, and a typed one in a string. */
export const ENVELOPE: RlpSchema<Uint8Array> = rlp.map(rlp.raw, {
  decode: (item) => ((item[0] ?? 0) >= FIRST_LIST ? item : typed(string.decode(item))),
  encode: (envelope) => ((envelope[0] ?? 0) >= FIRST_LIST ? envelope : string.encode(typed(envelope))),
});

function typed(envelope: Uint8Array): Uint8Array {
  if (isTyped(envelope)) return envelope;
  throw new Error('expected a list, or a type byte below 0x80');
}

const WITHDRAWAL = rlp.struct({ index: rlp.bigint, validatorIndex: rlp.bigint, address: ADDRESS, amount: rlp.bigint });
const OMMERS = rlp.list(HEADER);
const withdrawalCodec = rlp(WITHDRAWAL);
const ommersCodec = rlp(OMMERS);

export const BODY_FIELDS = {
  transactions: rlp.list(ENVELOPE),
  ommers: OMMERS,
  withdrawals: rlp.optional(rlp.list(WITHDRAWAL)),
};
export const BODY: RlpSchema<Body> = rlp.struct(BODY_FIELDS);

/** The root of a trie that has these values, encoded, under their positions. */
export function* listRoot<T>(values: readonly T[], encode: (value: T) => Uint8Array): Steps<Uint8Array> {
  if (values.length === 0) return EMPTY_ROOT;
  const leaves: TrieLeaf[] = [];
  for (const value of values) {
    leaves.push({ key: bytesToHex(index.encode(leaves.length)), value: encode(value) });
    if (leaves.length % STEP_SIZE === 0) yield;
  }
  // Position 0 is written as the empty string, 0x80, and so sorts after 127. The rest are in order.
  leaves.splice(FIRST_STRING - 1, 0, leaves.shift() as TrieLeaf);
  return yield* trieRootSteps(leaves);
}

export function* bodyRoots({ transactions, ommers, withdrawals }: Body): Steps<BodyRoots> {
  return {
    transactionsRoot: yield* listRoot(transactions, (transaction) => transaction),
    ommersHash: keccak256(ommersCodec.encode(ommers)),
    withdrawalsRoot: withdrawals && (yield* listRoot(withdrawals, (withdrawal) => withdrawalCodec.encode(withdrawal))),
  };
}

/** Equal for a header and the roots of its body, and for no other body. */
export function bodyKey({ transactionsRoot, ommersHash, withdrawalsRoot }: BodyRoots): string {
  return bytesToHex(transactionsRoot) + bytesToHex(ommersHash) + (withdrawalsRoot ? bytesToHex(withdrawalsRoot) : '');
}

/** About how many bytes it takes on the wire. */
export function bodySize({ transactions, ommers, withdrawals = [] }: Body): number {
  const parts = [...transactions, ...ommers.map(({ encoded }) => encoded)];
  return parts.reduce((size, part) => size + part.length + 4, 8 + 48 * withdrawals.length);
}
