import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { Peer } from '../../src/core.js';
import type { Job, RequestBounds } from '../downloader/index.js';
import type { Block } from './block.js';
import { type Body, bodyKey, bodyRoots, bodySize } from './body.js';
import { EMPTY_ROOT, type Header, NO_OMMERS } from './header.js';
import { GetBlockBodies, receiptsRequestFor } from './messages.js';
import { type Receipt, receiptsRoot, receiptsSize } from './receipt.js';
import { inTurns, type Steps } from './steps.js';

/** A first guess, which the downloader corrects. */
const GAS_PER_BYTE = 100n;
const MAX_GUESS = 2 ** 20;
/** Stands for a reply with something in it that none of the headers asked for commits to. */
const FORGED = Symbol('forged');

/** A part of a block that is fetched by itself. */
interface Part<T> {
  /** The part itself, if the header shows it to be empty. */
  implied(header: Header): T | undefined;
  request(peer: Peer, hashes: Uint8Array[], bounds: RequestBounds): Promise<readonly T[]>;
  keyOfHeader(header: Header): string;
  keyOf(part: T): Steps<string>;
}

const BODIES: Part<Body> = {
  implied({ transactionsRoot, ommersHash, withdrawalsRoot }) {
    const roots = [transactionsRoot, withdrawalsRoot ?? EMPTY_ROOT];
    if (!equalBytes(ommersHash, NO_OMMERS) || !roots.every((root) => equalBytes(root, EMPTY_ROOT))) return undefined;
    return { transactions: [], ommers: [], ...(withdrawalsRoot && { withdrawals: [] }) };
  },
  request: (peer, hashes, bounds) => peer.request(GetBlockBodies, hashes, bounds),
  keyOfHeader: bodyKey,
  *keyOf(body) {
    return bodyKey(yield* bodyRoots(body));
  },
};

const RECEIPTS: Part<readonly Receipt[]> = {
  implied: (header) => (equalBytes(header.receiptsRoot, EMPTY_ROOT) ? [] : undefined),
  // Only lists that are not empty are asked for. Some clients send an empty one for a block that they lack.
  request: async (peer, hashes, bounds) =>
    (await peer.request(receiptsRequestFor(peer), hashes, bounds)).filter(({ length }) => length > 0),
  keyOfHeader: (header) => bytesToHex(header.receiptsRoot),
  *keyOf(receipts) {
    return bytesToHex(yield* receiptsRoot(receipts));
  },
};

/** Which blocks to complete, and what becomes of them. */
export interface BlockRun {
  readonly headers: AsyncIterable<Header>;
  readonly withReceipts: boolean;
  /** Takes the next blocks, lowest first. */
  take(blocks: Block[]): Promise<void>;
  /** Lets I/O have a turn. A forged reply is known only by its roots, which can take a second to work out. */
  pause(): Promise<void>;
}

/** Fetches bodies, and perhaps receipts, for headers that are known to be good. */
export function blockJob({ headers, withReceipts, take, pause }: BlockRun): Job<Header, Block | typeof FORGED> {
  return {
    items: headers,
    itemSize: ({ gasUsed, encoded }) => encoded.length + Math.min(MAX_GUESS, Number(gasUsed / GAS_PER_BYTE)),
    valueSize: (block) => (block === FORGED ? 0 : sizeOf(block)),
    async fetch(peer, wanted, bounds) {
      const [bodies, receipts] = await Promise.all([
        fetchPart(BODIES, peer, wanted, bounds, pause),
        withReceipts ? fetchPart(RECEIPTS, peer, wanted, bounds, pause) : undefined,
      ]);
      if (bodies === FORGED || receipts === FORGED) return wanted.map(() => FORGED);
      return wanted.slice(0, Math.min(bodies.length, receipts?.length ?? bodies.length)).map((header, place) => {
        const block = { header, body: bodies[place], receipts: receipts?.[place] };
        return block.body && (block.receipts || !withReceipts) ? block : undefined;
      });
    },
    verify: (block) => block !== FORGED,
    // Nothing that failed `verify` is delivered.
    deliver: (results) => take(results.map(({ value }) => value as Block)),
  };
}

/** Lined up with the headers as the downloader takes it: `undefined` for one that the peer lacks, and short if cut. */
async function fetchPart<T>(
  part: Part<T>,
  peer: Peer,
  headers: readonly Header[],
  bounds: RequestBounds,
  pause: BlockRun['pause'],
): Promise<(T | undefined)[] | typeof FORGED> {
  const parts = headers.map(part.implied);
  const asked = headers.flatMap((header, place) =>
    parts[place] ? [] : [{ place, hash: header.hash, key: part.keyOfHeader(header) }],
  );
  const hashes = asked.map(({ hash }) => hash);
  const reply = hashes.length === 0 ? [] : await part.request(peer, hashes, bounds);
  // A reply leaves out what the peer lacks, so only the roots tell whose each part is.
  function* lineUp(): Steps<(T | undefined)[] | typeof FORGED> {
    let next = 0;
    for (const value of reply) {
      const key = yield* part.keyOf(value);
      while (next < asked.length && asked[next]?.key !== key) next++;
      const match = asked[next++];
      if (!match) return FORGED;
      parts[match.place] = value;
    }
    return parts.slice(0, asked[next]?.place);
  }
  return reply.length === 0 ? parts : inTurns(lineUp(), pause);
}

function sizeOf({ header, body, receipts }: Block): number {
  return header.encoded.length + (body ? bodySize(body) : 0) + (receipts ? receiptsSize(receipts) : 0);
}
