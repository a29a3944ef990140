import { type Codec, PeerbusError } from '../../src/core.js';
import { keccak256, type RlpSchema, rlp } from '../rlpx/index.js';
import { coded } from './coded.js';
import { trieRoot } from './trie.js';

/** What a block header says. The optional fields came with forks, and each needs those before it. */
export interface HeaderFields {
  readonly parentHash: Uint8Array;
  readonly ommersHash: Uint8Array;
  readonly coinbase: Uint8Array;
  readonly stateRoot: Uint8Array;
  readonly transactionsRoot: Uint8Array;
  readonly receiptsRoot: Uint8Array;
  readonly logsBloom: Uint8Array;
  readonly difficulty: bigint;
  readonly number: number;
  readonly gasLimit: bigint;
  readonly gasUsed: bigint;
  /** Seconds since 1970. */
  readonly timestamp: number;
  readonly extraData: Uint8Array;
  readonly mixHash: Uint8Array;
  readonly nonce: Uint8Array;
  readonly baseFeePerGas?: bigint | undefined;
  readonly withdrawalsRoot?: Uint8Array | undefined;
  readonly blobGasUsed?: bigint | undefined;
  readonly excessBlobGas?: bigint | undefined;
  readonly parentBeaconBlockRoot?: Uint8Array | undefined;
  readonly requestsHash?: Uint8Array | undefined;
}

/** A block header, made by `createHeader` or `decodeHeader`. */
export interface Header extends HeaderFields {
  readonly hash: Uint8Array;
  /** Its RLP, which also has any fields of forks later than this package. */
  readonly encoded: Uint8Array;
}

export const HASH = rlp.fixed(32);
export const ADDRESS = rlp.fixed(20);
export const BLOOM_SIZE = 256;
export const EMPTY_ROOT = trieRoot([]);
export const NO_OMMERS = keccak256(Uint8Array.of(0xc0));

const SHAPE = {
  parentHash: HASH,
  ommersHash: HASH,
  coinbase: ADDRESS,
  stateRoot: HASH,
  transactionsRoot: HASH,
  receiptsRoot: HASH,
  logsBloom: rlp.fixed(BLOOM_SIZE),
  difficulty: rlp.bigint,
  number: rlp.uint,
  gasLimit: rlp.bigint,
  gasUsed: rlp.bigint,
  timestamp: rlp.uint,
  extraData: rlp.bytes,
  mixHash: HASH,
  nonce: rlp.fixed(8),
  baseFeePerGas: rlp.optional(rlp.bigint),
  withdrawalsRoot: rlp.optional(HASH),
  blobGasUsed: rlp.optional(rlp.bigint),
  excessBlobGas: rlp.optional(rlp.bigint),
  parentBeaconBlockRoot: rlp.optional(HASH),
  requestsHash: rlp.optional(HASH),
};
const fields: Codec<HeaderFields> = rlp(rlp.struct(SHAPE, { open: true }), { maxItems: 64 });

const BLANK: HeaderFields = {
  parentHash: new Uint8Array(32),
  ommersHash: NO_OMMERS,
  coinbase: new Uint8Array(20),
  stateRoot: EMPTY_ROOT,
  transactionsRoot: EMPTY_ROOT,
  receiptsRoot: EMPTY_ROOT,
  logsBloom: new Uint8Array(BLOOM_SIZE),
  difficulty: 0n,
  number: 0,
  gasLimit: 0n,
  gasUsed: 0n,
  timestamp: 0,
  extraData: new Uint8Array(0),
  mixHash: new Uint8Array(32),
  nonce: new Uint8Array(8),
};

export const HEADER: RlpSchema<Header> = rlp.map(rlp.raw, { decode: decodeHeader, encode: ({ encoded }) => encoded });

/** Reads a header's RLP, and keeps those bytes. */
export function decodeHeader(encoded: Uint8Array): Header {
  return coded('DECODE_FAILED', 'This is no block header', () =>
    Object.assign(fields.decode(encoded), { hash: keccak256(encoded), encoded }),
  );
}

/** A header with these fields. Those left out are zero, or are the hash of nothing. */
export function createHeader(given: Partial<HeaderFields> = {}): Header {
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(SHAPE, name));
  if (unknown !== undefined) throw new PeerbusError('BAD_OPTION', `A header has no field '${unknown}'.`);
  return decodeHeader(coded('BAD_OPTION', 'These fields make no header', () => fields.encode({ ...BLANK, ...given })));
}
