import { checkOptions, type OptionRule, type Peer, PeerbusError, rules } from '../../src/core.js';

/** The bounds of one request, as `peer.request` takes them. */
export interface RequestBounds {
  /** Aborts when the reply is of no more use. */
  readonly signal: AbortSignal;
  /** The job's `timeout`. */
  readonly timeout: number;
}

/** One item with its verified value. */
export interface Result<Item, Value> {
  readonly item: Item;
  readonly value: Value;
  /** Its place in the list, from 0. */
  readonly index: number;
  /** Who sent it. */
  readonly peer: Peer;
}

/** How far a download has come. */
export interface Progress {
  /** Items delivered, those of earlier runs included. */
  readonly delivered: number;
  /** The length of the list: known for an array, and for any other once it has been read to its end. */
  readonly total: number | undefined;
  /** Bytes delivered in this run. */
  readonly bytes: number;
  /** Verified bytes a second, over the last few seconds. */
  readonly rate: number;
  /** Bytes that are verified and not yet delivered. */
  readonly buffered: number;
  /** How many peers have a request to answer. */
  readonly peers: number;
}

/** Tells which item a value is for. */
export interface Keys<Item, Value> {
  ofItem(item: Item): string | number | bigint;
  ofValue(value: Value): string | number | bigint;
}

/** What to download, and how. */
export interface Job<Item, Value> {
  /** The list, which is read as far as `maxAhead`. An async one may grow, and the download lasts until it ends. */
  readonly items: Iterable<Item> | AsyncIterable<Item>;
  /** The bytes that an item's value is expected to have. */
  readonly itemSize: number | ((item: Item) => number);
  /**
   * Asks one peer. The values are in the order of the items, with `undefined` for one that it lacks. They may stop
   * short. None at all means that it lacks them all.
   * @param bytes How much suits this peer's pace, for a protocol whose requests state the size of the reply.
   */
  fetch(peer: Peer, items: Item[], bounds: RequestBounds, bytes: number): PromiseLike<readonly (Value | undefined)[]>;
  /** `false` means that the peer lied. A throw counts as a failed request, and blames nobody. */
  verify(value: Value, item: Item, peer: Peer): boolean | PromiseLike<boolean>;
  /** Takes the next results. Calls never overlap. A throw ends the download. */
  deliver(results: Result<Item, Value>[]): unknown;

  /** The bytes that a value really has, where `itemSize` is a guess. */
  readonly valueSize?: ((value: Value) => number) | undefined;
  /** Matches values to items by key, for replies that leave out what the peer lacks. */
  readonly keys?: Keys<Item, Value> | undefined;
  /** A check that needs the value before, which is `undefined` at the start of a run. `false` means a lie. */
  readonly follows?: ((value: Value, previous: Value | undefined, item: Item) => boolean) | undefined;
  /** Which peers to use. Default: all. */
  readonly peers?: ((peer: Peer) => boolean) | undefined;
  /** Whether a peer may have an item, going by what it has announced. It must be quick. Default: yes. */
  readonly has?: ((peer: Peer, item: Item) => boolean) | undefined;
  /** `false` delivers results as they come. Default `true`. */
  readonly ordered?: boolean | undefined;
  /** Each request holds only neighbours in the list, for a protocol that asks by range. Default `false`. */
  readonly contiguous?: boolean | undefined;
  /** Items in one request. Default 128. */
  readonly maxBatch?: number | undefined;
  /** Requests to one peer at once. Default 4. */
  readonly maxRequests?: number | undefined;
  /** Bytes that are asked for or wait for delivery. Default 32 MiB. */
  readonly maxBuffered?: number | undefined;
  /** Items that are read from the list and not yet delivered. Default 8,192. */
  readonly maxAhead?: number | undefined;
  /** Milliseconds until a request is given up. Its items go to other peers much sooner. Default 30 s. */
  readonly timeout?: number | undefined;
  /** Milliseconds without a new value until `DOWNLOAD_STALLED`. It may be `Infinity`. Default 60 s. */
  readonly stallTimeout?: number | undefined;
  /** A name under which the position is stored. A later download of that name skips what was delivered. */
  readonly resume?: string | undefined;
  /** Ends the download with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
  /** Called after each delivery. */
  readonly onProgress?: ((progress: Progress) => void) | undefined;
  /** Deals with a liar, in place of `downloader.drop`. This download asks it nothing more in any case. */
  readonly onLie?: ((peer: Peer, reason: string) => void) | undefined;
}

/** A job's numbers and flags, with the defaults filled in. */
export interface Settings {
  readonly ordered: boolean;
  readonly contiguous: boolean;
  readonly maxBatch: number;
  readonly maxRequests: number;
  readonly maxBuffered: number;
  readonly maxAhead: number;
  readonly timeout: number;
  readonly stallTimeout: number;
}

const ITEMS: OptionRule = {
  expected: 'an iterable or an async iterable',
  test: (value) => Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value),
};
const SIZE: OptionRule = {
  expected: 'a number of bytes above 0, or a function',
  test: (value) => typeof value === 'function' || (Number.isFinite(value) && Number(value) > 0),
};
const KEYS: OptionRule = {
  expected: 'an object with the functions ofItem and ofValue',
  test: (value) => typeof Object(value).ofItem === 'function' && typeof Object(value).ofValue === 'function',
};

/** Throws `BAD_OPTION` for the first of `names` that is absent. */
export function requireOptions<T extends object>(call: string, options: T, names: readonly (keyof T & string)[]): void {
  const absent = names.find((name) => options[name] === undefined);
  if (absent) throw new PeerbusError('BAD_OPTION', `${call} needs the option '${absent}'.`);
}

/** Checks a job, and throws `BAD_OPTION` if it cannot run. */
export function settingsOf<Item, Value>(job: Job<Item, Value>): Settings {
  checkOptions('start()', job, {
    items: ITEMS,
    itemSize: SIZE,
    fetch: rules.function,
    verify: rules.function,
    deliver: rules.function,
    valueSize: rules.function,
    keys: KEYS,
    follows: rules.function,
    peers: rules.function,
    has: rules.function,
    ordered: rules.boolean,
    contiguous: rules.boolean,
    maxBatch: rules.integer(1),
    maxRequests: rules.integer(1, 256),
    maxBuffered: rules.integer(1, Number.MAX_SAFE_INTEGER),
    maxAhead: rules.integer(1, 2 ** 20),
    timeout: rules.duration,
    stallTimeout: rules.integer(1),
    resume: rules.string,
    signal: rules.signal,
    onProgress: rules.function,
    onLie: rules.function,
  });
  requireOptions('start()', job, ['items', 'itemSize', 'fetch', 'verify', 'deliver']);
  if (job.follows && job.ordered === false) {
    throw new PeerbusError('BAD_OPTION', "'follows' needs the values in order. Leave out 'ordered: false'.");
  }
  return {
    ordered: job.ordered ?? true,
    contiguous: job.contiguous ?? false,
    maxBatch: job.maxBatch ?? 128,
    maxRequests: job.maxRequests ?? 4,
    maxBuffered: job.maxBuffered ?? 32 * 2 ** 20,
    maxAhead: job.maxAhead ?? 8192,
    timeout: job.timeout ?? 30_000,
    stallTimeout: job.stallTimeout ?? 60_000,
  };
}
