import { crc32 } from 'node:zlib';
import { equalBytes } from '@noble/curves/utils.js';
import { concat } from '../../src/core.js';

/** No chain has this many blocks, and none began before this time: a `next` above it is a timestamp. */
const FIRST_TIMESTAMP = 1_438_269_973n;

/** The forks that a node has passed, and the next that it knows of (EIP-2124). */
export interface ForkId {
  /** Four bytes. */
  readonly hash: Uint8Array;
  /** A block number or a timestamp, or 0 for none. */
  readonly next: bigint;
}

/** Where a chain's rules change. Order and repeats do not matter. */
export interface Forks {
  readonly blocks?: readonly number[] | undefined;
  /** Seconds since 1970. */
  readonly times?: readonly number[] | undefined;
}

/** As much of a header as decides which forks have passed. */
export interface Moment {
  readonly number: number;
  readonly timestamp: number;
}

interface Fork {
  readonly at: number;
  readonly by: keyof Moment;
}

/** A network's forks in order, with the fork id of each span between them. */
export class ForkSchedule {
  private readonly forks: readonly Fork[];
  /** By the number of forks passed. */
  private readonly ids: readonly ForkId[];

  constructor(genesis: { readonly hash: Uint8Array; readonly timestamp: number }, { blocks = [], times = [] }: Forks) {
    this.forks = [...forksAfter(0, blocks, 'number'), ...forksAfter(genesis.timestamp, times, 'timestamp')];
    const summed = [genesis.hash, ...this.forks.map(({ at }) => eightBytes(at))];
    this.ids = summed.map((_, passed) => ({
      hash: eightBytes(crc32(concat(summed.slice(0, passed + 1)))).slice(4),
      next: BigInt(this.forks[passed]?.at ?? 0),
    }));
  }

  idAt(head: Moment): ForkId {
    // There is one more id than there are forks.
    return this.ids[this.passedAt(head)] as ForkId;
  }

  /** Why a node at `head` cannot work with one that has the id `remote`, if it cannot. */
  objection(head: Moment, remote: ForkId): 'stale' | 'incompatible' | undefined {
    const passed = this.passedAt(head);
    const theirs = this.ids.findIndex(({ hash }) => equalBytes(hash, remote.hash));
    if (theirs < 0) return 'incompatible';
    if (theirs < passed) return remote.next === this.ids[theirs]?.next ? undefined : 'stale';
    if (theirs > passed || remote.next === 0n) return undefined;
    const measure = (this.forks[passed] ?? this.forks.at(-1))?.by ?? 'number';
    const reached = head[measure] >= remote.next || (remote.next > FIRST_TIMESTAMP && head.timestamp >= remote.next);
    return reached ? 'incompatible' : undefined;
  }

  private passedAt(head: Moment): number {
    const next = this.forks.findIndex(({ at, by }) => head[by] < at);
    return next < 0 ? this.forks.length : next;
  }
}

function forksAfter(start: number, points: readonly number[], by: keyof Moment): Fork[] {
  const later = [...new Set(points)].filter((at) => at > start);
  return later.sort((a, b) => a - b).map((at) => ({ at, by }));
}

function eightBytes(value: number): Uint8Array {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setBigUint64(0, BigInt(value));
  return bytes;
}
