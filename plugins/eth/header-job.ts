import { equalBytes } from '@noble/curves/utils.js';
import type { Peer } from '../../src/core.js';
import type { Job } from '../downloader/index.js';
import { isChildOf } from './block.js';
import type { Header } from './header.js';
import { GetBlockHeaders } from './messages.js';
import type { Wanted } from './staging.js';

const HEADER_SIZE = 640;
const MAX_BATCH = 512;

/** A header, and whether it fits the request and the rest of its reply. */
interface Arrived {
  readonly header: Header;
  readonly fits: boolean;
}

/** Which headers to fetch, and what becomes of them. */
export interface HeaderRun {
  readonly from: Wanted;
  /** The lowest number. */
  readonly floor: number;
  /** Above this number, an honest peer may be on another fork. */
  readonly settled: number;
  /** Takes the next headers, highest first. */
  take(headers: Header[]): Promise<void>;
  drop(peer: Peer, reason: string): void;
}

/** Fetches from a known hash downwards, so that each header is vouched for by the one before, and blame is exact. */
export function headerJob({ from, floor, settled, take, drop }: HeaderRun): Job<number, Arrived> {
  let onAnotherFork = false;
  return {
    items: countDown(from.number, floor),
    itemSize: HEADER_SIZE,
    valueSize: ({ header }) => header.encoded.length,
    contiguous: true,
    maxBatch: MAX_BATCH,
    async fetch(peer, [top = 0, ...rest], bounds) {
      const byHash = top === from.number;
      const query = { start: byHash ? from.hash : top, limit: 1 + rest.length, skip: 0, reverse: true };
      const headers = await peer.request(GetBlockHeaders, query, bounds);
      return headers.map((header, place) => {
        const child = headers[place - 1];
        return { header, fits: child ? isChildOf(header, child) : !byHash || equalBytes(header.hash, from.hash) };
      });
    },
    verify: ({ header, fits }, number) => fits && header.number === number,
    follows({ header }, previous) {
      const follows = equalBytes(header.hash, previous?.header.parentHash ?? from.hash);
      onAnotherFork = !follows && header.number > settled;
      return follows;
    },
    // The downloader calls this straight after the `follows` that failed.
    onLie(peer, reason) {
      if (!onAnotherFork) drop(peer, reason);
      onAnotherFork = false;
    },
    deliver: (results) => take(results.map(({ value }) => value.header)),
  };
}

function* countDown(from: number, to: number): Generator<number> {
  for (let number = from; number >= to; number--) yield number;
}
