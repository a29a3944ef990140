import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { PeerbusError, type Store, type StoreWrite } from '../../src/core.js';
import { rlp } from '../rlpx/index.js';
import type { Block } from './block.js';
import { BODY, type Body } from './body.js';
import type { Chain, ChainHead } from './chain.js';
import { decodeHeader, HEADER, type Header } from './header.js';
import { RECEIPT_69, type Receipt } from './receipt.js';

const HEAD_KEY = 'v1/head';
const UNBOUNDED = { maxItems: Number.POSITIVE_INFINITY };
const headCodec = rlp(
  rlp.struct({ header: HEADER, earliest: rlp.uint, totalDifficulty: rlp.bigint, genesisHash: rlp.bytes }),
);
const numberCodec = rlp(rlp.uint);
const bodyCodec = rlp(BODY, UNBOUNDED);
const receiptsCodec = rlp(rlp.list(RECEIPT_69), UNBOUNDED);

/** Of one width, so that the keys of neighbouring blocks are neighbours on the disk. */
export function numberKey(number: number): string {
  return number.toString(16).padStart(14, '0');
}

const headerKey = (number: number): string => `v1/header/${numberKey(number)}`;
const bodyKey = (number: number): string => `v1/body/${numberKey(number)}`;
const receiptsKey = (number: number): string => `v1/receipts/${numberKey(number)}`;
const hashKey = (hash: Uint8Array): string => `v1/number/${bytesToHex(hash)}`;

/** The canonical chain, and no other block, in the node's store. */
export class StoredChain implements Chain {
  constructor(
    private readonly store: Store,
    private readonly genesis: Header,
  ) {}

  async head(): Promise<ChainHead & { earliest: number; totalDifficulty: bigint }> {
    const { genesis } = this;
    const stored = await this.store.get(HEAD_KEY);
    if (!stored) return { header: genesis, earliest: 0, totalDifficulty: genesis.difficulty };
    const { genesisHash, ...head } = headCodec.decode(stored);
    if (equalBytes(genesisHash, genesis.hash)) return head;
    const problem = `The stored chain has the genesis ${bytesToHex(genesisHash)}, not ${bytesToHex(genesis.hash)}`;
    throw new PeerbusError('WRONG_NETWORK', `${problem}. Give each network a dataDir of its own.`);
  }

  async header(at: Uint8Array | number): Promise<Header | undefined> {
    const number = typeof at === 'number' ? at : await this.numberOf(at);
    if (number === 0) return this.genesis;
    const stored = number === undefined ? undefined : await this.store.get(headerKey(number));
    const header = stored && decodeHeader(stored);
    // A reorganisation may have come between the two reads.
    return header && (typeof at === 'number' || equalBytes(header.hash, at)) ? header : undefined;
  }

  async body(hash: Uint8Array): Promise<Body | undefined> {
    if (equalBytes(hash, this.genesis.hash)) {
      return { transactions: [], ommers: [], ...(this.genesis.withdrawalsRoot && { withdrawals: [] }) };
    }
    const stored = await this.part(hash, bodyKey);
    return stored && bodyCodec.decode(stored);
  }

  async receipts(hash: Uint8Array): Promise<readonly Receipt[] | undefined> {
    if (equalBytes(hash, this.genesis.hash)) return [];
    const stored = await this.part(hash, receiptsKey);
    return stored && receiptsCodec.decode(stored);
  }

  async write(blocks: readonly Block[]): Promise<void> {
    let { header: head, earliest, totalDifficulty } = await this.head();
    const first = blocks[0]?.header.number ?? head.number + 1;
    const changes: StoreWrite[] = [];
    for (let number = first; number <= head.number; number++) {
      // Every number up to the head's is stored.
      const { hash, difficulty } = (await this.header(number)) as Header;
      const keys = [hashKey(hash), headerKey(number), bodyKey(number), receiptsKey(number)];
      changes.push(...keys.map((key) => ({ key, value: undefined })));
      totalDifficulty -= difficulty;
    }
    earliest = Math.min(earliest, first);
    for (const { header, body, receipts } of blocks) {
      const { number, hash, encoded } = header;
      changes.push(
        { key: headerKey(number), value: encoded },
        { key: hashKey(hash), value: numberCodec.encode(number) },
      );
      if (body) changes.push({ key: bodyKey(number), value: bodyCodec.encode(body) });
      else earliest = number + 1;
      if (receipts) changes.push({ key: receiptsKey(number), value: receiptsCodec.encode(receipts) });
      totalDifficulty += header.difficulty;
      head = header;
    }
    const value = headCodec.encode({ header: head, earliest, totalDifficulty, genesisHash: this.genesis.hash });
    await this.store.write([...changes, { key: HEAD_KEY, value }]);
  }

  private async numberOf(hash: Uint8Array): Promise<number | undefined> {
    if (equalBytes(hash, this.genesis.hash)) return 0;
    const stored = await this.store.get(hashKey(hash));
    return stored && numberCodec.decode(stored);
  }

  /** The hash is looked up again beside the part, so that a reorganisation cannot put another block's in its place. */
  private async part(hash: Uint8Array, keyOf: (number: number) => string): Promise<Uint8Array | undefined> {
    const number = await this.numberOf(hash);
    if (number === undefined) return undefined;
    const [stored, still] = await Promise.all([this.store.get(keyOf(number)), this.numberOf(hash)]);
    return still === number ? stored : undefined;
  }
}
