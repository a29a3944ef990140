import { concat } from '../../src/core.js';
import { keccak256, type RlpSchema, rlp } from '../rlpx/index.js';
import { ENVELOPE, isTyped, listRoot } from './body.js';
import { ADDRESS, BLOOM_SIZE, HASH } from './header.js';
import { atOnce, STEP_SIZE, type Steps } from './steps.js';

/** An event that a contract emitted. */
export interface Log {
  readonly address: Uint8Array;
  readonly topics: readonly Uint8Array[];
  readonly data: Uint8Array;
}

/** The outcome of one transaction. Its bloom filter follows from its logs. */
export interface Receipt {
  /** The transaction's type: 0 for a legacy one. */
  readonly type: number;
  /** Whether it succeeded; before Byzantium, the state root after it. */
  readonly status: boolean | Uint8Array;
  readonly cumulativeGasUsed: bigint;
  readonly logs: readonly Log[];
}

const LOGS = rlp.list(rlp.struct({ address: ADDRESS, topics: rlp.list(HASH), data: rlp.bytes }));
const TYPE = rlp.map(rlp.uint, { decode: checkedType, encode: checkedType });
const STATUS: RlpSchema<boolean | Uint8Array> = rlp.map(rlp.bytes, {
  decode(bytes) {
    if (bytes.length === 32) return bytes;
    if (bytes.length === 0 || (bytes.length === 1 && bytes[0] === 1)) return bytes.length === 1;
    throw new Error('expected 0, 1 or a state root');
  },
  encode: (status) => (typeof status === 'boolean' ? Uint8Array.from(status ? [1] : []) : status),
});
const payload = rlp(
  rlp.struct({ status: STATUS, cumulativeGasUsed: rlp.bigint, bloom: rlp.fixed(BLOOM_SIZE), logs: LOGS }),
);

/** With its bloom filter, as it is hashed. */
export const RECEIPT_68: RlpSchema<Receipt> = rlp.map(ENVELOPE, {
  decode: fromEnvelope,
  encode: (receipt) => atOnce(toEnvelope(receipt)),
});
export const RECEIPT_69: RlpSchema<Receipt> = rlp.struct({
  type: TYPE,
  status: STATUS,
  cumulativeGasUsed: rlp.bigint,
  logs: LOGS,
});

function checkedType(type: number): number {
  if (type < 0x80) return type;
  throw new Error('expected a type below 0x80');
}

function* toEnvelope(receipt: Receipt): Steps<Uint8Array> {
  const encoded = payload.encode({ ...receipt, bloom: yield* bloomSteps(receipt.logs) });
  return receipt.type === 0 ? encoded : concat([Uint8Array.of(checkedType(receipt.type)), encoded]);
}

function fromEnvelope(envelope: Uint8Array): Receipt {
  const typed = isTyped(envelope);
  const { status, cumulativeGasUsed, logs } = payload.decode(envelope.subarray(typed ? 1 : 0));
  return { type: typed ? (envelope[0] as number) : 0, status, cumulativeGasUsed, logs };
}

/** Three bits of 2,048 for each address and each topic. */
export function bloomOf(logs: readonly Log[]): Uint8Array {
  return atOnce(bloomSteps(logs));
}

function* bloomSteps(logs: readonly Log[]): Steps<Uint8Array> {
  const bloom = new Uint8Array(BLOOM_SIZE);
  let count = 0;
  for (const entry of logs.flatMap(({ address, topics }) => [address, ...topics])) {
    if (++count % STEP_SIZE === 0) yield;
    const hash = keccak256(entry);
    for (const at of [0, 2, 4]) {
      const bit = (((hash[at] as number) << 8) | (hash[at + 1] as number)) & 2047;
      const byte = BLOOM_SIZE - 1 - (bit >> 3);
      bloom[byte] = (bloom[byte] as number) | (1 << (bit & 7));
    }
  }
  return bloom;
}

export function* receiptsRoot(receipts: readonly Receipt[]): Steps<Uint8Array> {
  const envelopes: Uint8Array[] = [];
  for (const receipt of receipts) {
    envelopes.push(yield* toEnvelope(receipt));
    yield;
  }
  return yield* listRoot(envelopes, (envelope) => envelope);
}

/** About how many bytes they take on the wire, with their bloom filters. */
export function receiptsSize(receipts: readonly Receipt[]): number {
  let size = 4;
  for (const { logs } of receipts) {
    size += BLOOM_SIZE + 56;
    for (const { topics, data } of logs) size += 32 + 33 * topics.length + data.length;
  }
  return size;
}
