import { checkOptions, type OptionRule, type Peer, PeerbusError, rules } from '../../src/core.js';

/** How far a sync has come. */
export interface SyncProgress {
  /** Waiting for a target or a newer one, linking the target's headers to the chain, or adding blocks to it. */
  readonly phase: 'waiting' | 'headers' | 'blocks';
  /** The number of this node's head. */
  readonly head: number;
  /** The number of the latest target. */
  readonly target: number | undefined;
  /** The lowest number down to which the target's headers have been checked. */
  readonly linked: number | undefined;
}

/** Options of `eth.sync`. Either `head` or `quorum` must say what is to be believed. */
export interface SyncOptions {
  /** The hash to sync to, from a source that you trust. A function is asked anew in each round. */
  readonly head?: Uint8Array | (() => Uint8Array | undefined | PromiseLike<Uint8Array | undefined>) | undefined;
  /** Syncs to the highest block that this many peers have. */
  readonly quorum?: number | undefined;
  /** Headers alone, with their bodies, or with receipts too. Default `'bodies'`. */
  readonly mode?: 'headers' | 'bodies' | 'receipts' | undefined;
  /** Goes on to each new head, until it is cancelled. Default `false`. */
  readonly follow?: boolean | undefined;
  /** The most blocks of this node's chain that targets may replace, counted from the highest head. Default 128. */
  readonly maxReorg?: number | undefined;
  /** Milliseconds between looks for a new head, when no peer announces one. Default 4 s. */
  readonly interval?: number | undefined;
  /** Milliseconds with no target or no new data, until it fails or, with `follow`, starts again. Default 60 s. */
  readonly stallTimeout?: number | undefined;
  /** Which peers to ask and to count. Default: all that speak eth. */
  readonly peers?: ((peer: Peer) => boolean) | undefined;
  readonly onProgress?: ((progress: SyncProgress) => void) | undefined;
  /** Ends the sync with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

export function isHash(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array && value.length === 32;
}

const HEAD: OptionRule = {
  expected: 'a hash of 32 bytes, or a function that gives one',
  test: (head) => isHash(head) || typeof head === 'function',
};

export function checkSyncOptions(options: SyncOptions): void {
  checkOptions('eth.sync()', options, {
    head: HEAD,
    quorum: rules.integer(1, 1024),
    mode: rules.oneOf('headers', 'bodies', 'receipts'),
    follow: rules.boolean,
    maxReorg: rules.integer(0, 2 ** 16),
    interval: rules.duration,
    stallTimeout: rules.integer(1),
    peers: rules.function,
    onProgress: rules.function,
    signal: rules.signal,
  });
  if ((options.head === undefined) === (options.quorum === undefined)) {
    const choice = "either 'head', a hash that you trust, or 'quorum', the number of peers whose word you take";
    throw new PeerbusError('BAD_OPTION', `Headers do not prove which chain is right, so eth.sync() needs ${choice}.`);
  }
}
