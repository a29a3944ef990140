import { equalBytes } from '@noble/curves/utils.js';
import { type RlpSchema, rlp } from '../rlpx/index.js';
import { BODY, BODY_FIELDS, type Body, type BodyRoots, bodyKey, bodyRoots } from './body.js';
import { coded } from './coded.js';
import { createHeader, HEADER, type Header, type HeaderFields } from './header.js';
import { bloomOf, type Receipt, receiptsRoot } from './receipt.js';
import { atOnce } from './steps.js';

/** A header, and as much of the rest as a node has. */
export interface Block {
  readonly header: Header;
  readonly body?: Body | undefined;
  readonly receipts?: readonly Receipt[] | undefined;
}

/** What `createBlock` takes: the contents, and any fields of the header that do not follow from them. */
export interface BlockContents extends Partial<Body>, Partial<HeaderFields> {
  readonly receipts?: readonly Receipt[] | undefined;
}

export const BLOCK: RlpSchema<{ readonly header: Header; readonly body: Body }> = rlp.map(
  rlp.struct({ header: HEADER, ...BODY_FIELDS }),
  { decode: ({ header, ...body }) => ({ header, body }), encode: ({ header, body }) => ({ header, ...body }) },
);

const bodyCodec = rlp(BODY);
const blockList = rlp(rlp.list(BLOCK), { maxItems: Number.POSITIVE_INFINITY });

/** Reads blocks that stand one after another in RLP, as in a file from `geth export`. */
export function decodeBlocks(bytes: Uint8Array): readonly Block[] {
  return coded('DECODE_FAILED', 'These are no blocks', () => {
    // A string of these bytes differs from a list of these items only in its first byte.
    const list = rlp(rlp.bytes).encode(bytes);
    list[0] = (list[0] as number) + 0x40;
    return blockList.decode(list);
  });
}

/** The child of `parent` with these contents, and the roots that they give. It executes nothing. */
export function createBlock(parent: Header, contents: BlockContents = {}): Block {
  const { transactions = [], ommers = [], withdrawals, receipts = [], ...fields } = contents;
  const body = { transactions, ommers, ...(withdrawals && { withdrawals }) };
  const derived = coded('BAD_OPTION', 'These contents make no block', () => ({
    ...checkedRoots(body),
    receiptsRoot: atOnce(receiptsRoot(receipts)),
    logsBloom: bloomOf(receipts.flatMap(({ logs }) => logs)),
  }));
  const { hash: parentHash, number, timestamp, stateRoot, gasLimit, baseFeePerGas } = parent;
  const inherited = { parentHash, number: number + 1, timestamp: timestamp + 1, stateRoot, gasLimit, baseFeePerGas };
  const gasUsed = receipts.at(-1)?.cumulativeGasUsed ?? 0n;
  return { header: createHeader({ ...inherited, gasUsed, ...derived, ...fields }), body, receipts };
}

/** The roots of a body that no codec has seen. It throws if the body could not be sent. */
function checkedRoots(body: Body): BodyRoots {
  bodyCodec.encode(body);
  return atOnce(bodyRoots(body));
}

export function isChildOf(parent: Header, child: Header): boolean {
  return child.number === parent.number + 1 && equalBytes(child.parentHash, parent.hash);
}

/** What is wrong with a block's roots, or with its link to `parent`. */
export function flawOf({ header, body, receipts }: Block, parent: Header | undefined): string | undefined {
  if (!(header.encoded instanceof Uint8Array)) return 'its header is not from createHeader() or decodeHeader()';
  if (parent && !isChildOf(parent, header)) return 'it is not the child of the block before it';
  if (body && bodyKey(checkedRoots(body)) !== bodyKey(header)) return "its body does not give the header's roots";
  if (receipts && !equalBytes(atOnce(receiptsRoot(receipts)), header.receiptsRoot)) {
    return "its receipts do not give the header's root";
  }
  return undefined;
}
