import { type MessageType, message, type Peer, type RequestType, request } from '../../src/core.js';
import { type Capability, type RlpSchema, rlp } from '../rlpx/index.js';
import { BLOCK } from './block.js';
import { BODY, type Body, ENVELOPE } from './body.js';
import type { ForkId } from './fork-id.js';
import { HASH, HEADER, type Header } from './header.js';
import { RECEIPT_68, RECEIPT_69, type Receipt } from './receipt.js';

/** The most headers, bodies or lists of receipts in a reply. */
export const MAX_ITEMS = 1024;
const MAX_TRANSACTIONS = 5000;
const LARGE = { maxSize: 10 * 2 ** 20 };
const STATUS = { maxSize: 1024, admission: true };

/** Which headers to send. */
export interface HeaderQuery {
  /** The first: a hash, or a number on the peer's canonical chain. */
  readonly start: Uint8Array | number;
  readonly limit: number;
  /** How many blocks to leave out between two headers. */
  readonly skip: number;
  /** Whether the numbers fall. */
  readonly reverse: boolean;
}

/** The blocks that a node can serve. */
export interface BlockRange {
  readonly earliest: number;
  readonly latest: number;
  readonly latestHash: Uint8Array;
}

/** A transaction that a peer has, and can be asked for. */
export interface PooledHash {
  readonly type: number;
  readonly size: number;
  readonly hash: Uint8Array;
}

/**
 * A count that may be as large as the asker likes. Past 2⁵³ it is rounded, and then still past the end of any chain.
 */
const COUNT = rlp.map<bigint, number>(rlp.bigint, { decode: Number, encode: BigInt });
const count = rlp(COUNT);
const hash = rlp(HASH);
const START: RlpSchema<Uint8Array | number> = rlp.map(rlp.raw, {
  decode: (item) => (item.length === 33 ? hash : count).decode(item),
  encode: (start) => (typeof start === 'number' ? count.encode(start) : hash.encode(start)),
});
const hashes = rlp(rlp.list(HASH), { maxItems: 32_768 });
const RANGE = { earliest: rlp.uint, latest: rlp.uint, latestHash: HASH };

export const FORK_ID: RlpSchema<ForkId> = rlp.struct({ hash: rlp.fixed(4), next: rlp.bigint });

export const Status68 = message(
  'eth/68/status',
  rlp(
    rlp.struct({
      version: rlp.uint,
      networkId: rlp.bigint,
      totalDifficulty: rlp.bigint,
      latestHash: HASH,
      genesisHash: HASH,
      forkId: FORK_ID,
    }),
  ),
  STATUS,
);

export const Status69 = message(
  'eth/69/status',
  rlp(rlp.struct({ version: rlp.uint, networkId: rlp.bigint, genesisHash: HASH, forkId: FORK_ID, ...RANGE })),
  STATUS,
);

/** Says that blocks exist. It is from before the merge, and geth drops a peer that sends it. */
export const NewBlockHashes: MessageType<readonly { hash: Uint8Array; number: number }[]> = message(
  'eth/new-block-hashes',
  rlp(rlp.list(rlp.struct({ hash: HASH, number: rlp.uint }), { max: MAX_ITEMS })),
);

/** A whole new block. It is from before the merge, and geth drops a peer that sends it. */
export const NewBlock: MessageType<{ block: { header: Header; body: Body }; totalDifficulty: bigint }> = message(
  'eth/new-block',
  rlp(rlp.struct({ block: BLOCK, totalDifficulty: rlp.bigint })),
  LARGE,
);

const transactions = rlp(rlp.list(ENVELOPE, { max: MAX_TRANSACTIONS }));

/** Transactions for the peer's pool. */
export const Transactions: MessageType<readonly Uint8Array[]> = message('eth/transactions', transactions, LARGE);

/** Says which transactions have come into the sender's pool. */
export const NewPooledTransactionHashes: MessageType<readonly PooledHash[]> = message(
  'eth/new-pooled-transaction-hashes',
  rlp(
    rlp.map(
      rlp.struct({
        types: rlp.bytes,
        sizes: rlp.list(rlp.uint, { max: MAX_TRANSACTIONS }),
        hashes: rlp.list(HASH, { max: MAX_TRANSACTIONS }),
      }),
      {
        decode({ types, sizes, hashes }): readonly PooledHash[] {
          if (types.length !== hashes.length || sizes.length !== hashes.length) throw new Error('its counts differ');
          return hashes.map((hash, at) => ({ type: types[at] as number, size: sizes[at] as number, hash }));
        },
        encode: (entries) => ({
          types: Uint8Array.from(entries, ({ type }) => type),
          sizes: entries.map(({ size }) => size),
          hashes: entries.map(({ hash }) => hash),
        }),
      },
    ),
  ),
);

/** Asks for transactions of the pool, by their hashes. Those that the peer lacks are left out. */
export const GetPooledTransactions: RequestType<readonly Uint8Array[], readonly Uint8Array[]> = request(
  'eth/get-pooled-transactions',
  hashes,
  transactions,
  LARGE,
);

/** Asks for a run of headers. The reply may be short. */
export const GetBlockHeaders: RequestType<HeaderQuery, readonly Header[]> = request(
  'eth/get-block-headers',
  rlp(rlp.struct({ start: START, limit: COUNT, skip: COUNT, reverse: rlp.bool })),
  rlp(rlp.list(HEADER, { max: MAX_ITEMS })),
  LARGE,
);

/** Asks for bodies, by the hashes of their blocks. Those that the peer lacks are left out. */
export const GetBlockBodies: RequestType<readonly Uint8Array[], readonly Body[]> = request(
  'eth/get-block-bodies',
  hashes,
  rlp(rlp.list(BODY, { max: MAX_ITEMS })),
  LARGE,
);

type ReceiptsRequest = RequestType<readonly Uint8Array[], readonly (readonly Receipt[])[]>;

function receiptsRequest(version: number, receipt: RlpSchema<Receipt>): ReceiptsRequest {
  return request(`eth/${version}/get-receipts`, hashes, rlp(rlp.list(rlp.list(receipt), { max: MAX_ITEMS })), LARGE);
}

export const GetReceipts68 = receiptsRequest(68, RECEIPT_68);
export const GetReceipts69 = receiptsRequest(69, RECEIPT_69);

/** The request for receipts, by the hashes of their blocks, in the version of eth that this peer speaks. */
export function receiptsRequestFor(peer: Peer): ReceiptsRequest {
  return peer.version('eth') === 68 ? GetReceipts68 : GetReceipts69;
}

/** Says which blocks the sender now has. Only in eth/69. */
export const BlockRangeUpdate: MessageType<BlockRange> = message('eth/block-range-update', rlp(rlp.struct(RANGE)));

const SHARED = {
  1: NewBlockHashes,
  2: Transactions,
  3: GetBlockHeaders,
  4: GetBlockHeaders.reply,
  5: GetBlockBodies,
  6: GetBlockBodies.reply,
  7: NewBlock,
  8: NewPooledTransactionHashes,
  9: GetPooledTransactions,
  10: GetPooledTransactions.reply,
};

export const CAPABILITIES: readonly Capability[] = [
  { name: 'eth', version: 68, messages: { ...SHARED, 0: Status68, 15: GetReceipts68, 16: GetReceipts68.reply } },
  {
    name: 'eth',
    version: 69,
    messages: { ...SHARED, 0: Status69, 15: GetReceipts69, 16: GetReceipts69.reply, 17: BlockRangeUpdate },
  },
];
