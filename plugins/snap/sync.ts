import { equalBytes } from '@noble/curves/utils.js';
import {
  type Clock,
  checkOptions,
  type LocalNode,
  type OptionRule,
  type Peer,
  PeerbusError,
  rules,
} from '../../src/core.js';
import type { Downloader } from '../downloader/index.js';
import type { Eth, Header } from '../eth/index.js';
import type { Cursors } from './cursors.js';
import { Round, type Tally } from './round.js';
import type { State } from './state.js';

/** Servers keep the states of their last 128 blocks. The root moves when it is half as old. */
const MAX_AGE = 64;
/** Why a round has ended, where it has not failed. */
const MOVED = Symbol('moved');
const FINISHED = Symbol('finished');

/** How far a state sync has come. The counts are those of this run. */
export interface StateProgress {
  readonly root: Uint8Array;
  readonly phase: 'ranges' | 'healing';
  /** The share of the accounts' keys that ranges have covered, from 0 to 1, earlier runs included. */
  readonly covered: number;
  readonly accounts: number;
  readonly slots: number;
  readonly codes: number;
  /** Trie nodes that were fetched one by one. */
  readonly healed: number;
  /** Of leaves, codes and nodes that have been verified. */
  readonly bytes: number;
}

/** Options of `snap.sync`. */
export interface StateSyncOptions {
  /**
   * The root to fetch. Default: that of Eth's head, and of a newer head whenever that block gets old or is replaced.
   */
  readonly root?: Uint8Array | undefined;
  /** Milliseconds with no new data until `DOWNLOAD_STALLED`. It may be `Infinity`. Default 60 s. */
  readonly stallTimeout?: number | undefined;
  /** Which peers to ask. Default: all that speak snap. */
  readonly peers?: ((peer: Peer) => boolean) | undefined;
  /** Called as data is stored. */
  readonly onProgress?: ((progress: StateProgress) => void) | undefined;
  /** Ends the sync with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

/** A state sync that has been started. */
export interface StateSync {
  /** Resolves once the state has everything under `progress.root`. */
  readonly done: Promise<StateProgress>;
  readonly progress: StateProgress;
  /** Turns to another root, and keeps what it has fetched. Once it has ended, this does nothing. */
  moveTo(root: Uint8Array): void;
  /** Ends it with `ABORTED`. What it has fetched is kept for the next. */
  cancel(): void;
}

/** What a state sync needs of its plugin. */
export interface SyncHost {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly eth: Eth;
  readonly downloader: Downloader;
  readonly state: Required<State>;
  readonly cursors: Cursors;
}

const ROOT: OptionRule = {
  expected: 'a Uint8Array of 32 bytes',
  test: (root) => root instanceof Uint8Array && root.length === 32,
};

export function checkedRoot(root: Uint8Array): Uint8Array {
  if (ROOT.test(root)) return root;
  throw new PeerbusError('BAD_OPTION', `A state root must be ${ROOT.expected}.`);
}

/** Runs one round after another, until the root holds still for a whole one. */
export class RunningSync implements StateSync {
  readonly done: Promise<StateProgress>;

  private readonly cancelled = new AbortController();
  private readonly tally: Tally = { phase: 'ranges', covered: 0, accounts: 0, slots: 0, codes: 0, healed: 0 };
  private bytes = 0;
  private root: Uint8Array;
  private round: AbortController | undefined;
  private reportDue = false;
  private ended = false;

  constructor(
    private readonly host: SyncHost,
    private readonly options: StateSyncOptions,
  ) {
    checkOptions('snap.sync()', options, {
      root: ROOT,
      stallTimeout: rules.integer(1),
      peers: rules.function,
      onProgress: rules.function,
      signal: rules.signal,
    });
    this.root = options.root ?? host.eth.head.stateRoot;
    const removers = options.root ? [] : this.trackHead();
    this.done = this.run().finally(() => {
      this.ended = true;
      for (const remove of removers) remove();
    });
  }

  get progress(): StateProgress {
    return { root: this.root, ...this.tally, bytes: this.bytes };
  }

  moveTo(root: Uint8Array): void {
    if (equalBytes(checkedRoot(root), this.root) || this.ended) return;
    this.root = root;
    this.round?.abort(MOVED);
  }

  cancel(): void {
    this.cancelled.abort();
  }

  private async run(): Promise<StateProgress> {
    const { node, downloader, state, cursors } = this.host;
    const { stallTimeout, peers, signal: given } = this.options;
    const outer = AbortSignal.any([this.cancelled.signal, node.signal, ...(given ? [given] : [])]);
    for (;;) {
      const round = new AbortController();
      const stop = (reason: unknown): void => round.abort(reason);
      const { root, tally } = this;
      const { signal } = round;
      this.round = round;
      outer.addEventListener('abort', stop, { signal });
      if (outer.aborted) stop(outer.reason);
      const mayAsk = (peer: Peer): boolean => peer.supports('snap') && (peers?.(peer) ?? true);
      const received = (bytes: number): void => {
        this.bytes += bytes;
      };
      const stored = (): void => this.report(stop);
      const host = { downloader, state, cursors, tally, signal, stallTimeout, peers: mayAsk, received, stored, stop };
      await new Round(host, root).run().catch(stop);
      stop(FINISHED);
      if (node.signal.aborted) throw new PeerbusError('NODE_CLOSED', 'The node closed during the state sync.');
      if (outer.aborted) throw new PeerbusError('ABORTED', 'The state sync was cancelled.', { cause: outer.reason });
      if (signal.reason === MOVED) continue;
      if (signal.reason !== FINISHED) throw signal.reason;
      this.ended = true;
      tally.covered = 1;
      this.options.onProgress?.(this.progress);
      return this.progress;
    }
  }

  /** Once a tick, however many writes end in it. */
  private report(fail: (thrown: unknown) => void): void {
    if (this.reportDue || !this.options.onProgress) return;
    this.reportDue = true;
    this.host.clock.defer(() => {
      this.reportDue = false;
      try {
        if (!this.ended) this.options.onProgress?.(this.progress);
      } catch (thrown) {
        fail(thrown);
      }
    });
  }

  private trackHead(): (() => void)[] {
    const { eth } = this.host;
    let pivot = eth.head;
    const move = (head: Header): void => {
      pivot = head;
      this.moveTo(head.stateRoot);
    };
    return [
      eth.events.on('reorg', ({ ancestor }) => ancestor < pivot.number && move(eth.head)),
      eth.events.on('head', (head) => head.number - pivot.number >= MAX_AGE && move(head)),
    ];
  }
}
