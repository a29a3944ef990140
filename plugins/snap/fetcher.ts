import type { Peer } from '../../src/core.js';
import type { Download, Downloader, Job } from '../downloader/index.js';

/** The part of a job that says how one kind of thing is fetched and checked. */
export type Method<Item, Value> = Omit<Job<Item, Value>, 'items' | 'deliver'>;

/** What the downloads of one round share. */
export interface FetchScope {
  readonly downloader: Downloader;
  readonly signal: AbortSignal;
  readonly stallTimeout: number | undefined;
  peers(peer: Peer): boolean;
  /** Told the size of each value that has been verified. */
  received(bytes: number): void;
}

interface Waiter<Value> {
  resolve(value: Value): void;
  reject(thrown: unknown): void;
}

/**
 * A download that is asked for one item at a time, and lasts until its signal aborts. Items that wait together share
 * requests, and the downloader keeps what it has learnt of each peer's pace.
 */
export class Fetcher<Item extends object, Value> {
  private readonly download: Download<Item>;
  private readonly waiters = new Map<Item, Waiter<Value>>();
  private failure: { thrown: unknown } | undefined;

  constructor({ downloader, signal, stallTimeout, peers, received }: FetchScope, method: Method<Item, Value>) {
    this.download = downloader.start<Item, Value>({
      ...method,
      signal,
      stallTimeout,
      peers,
      ordered: false,
      // A list that never ends keeps the download open for what is added.
      items: { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) },
      deliver: (results) => {
        for (const { item, value } of results) {
          received(method.valueSize?.(value) ?? 0);
          this.waiters.get(item)?.resolve(value);
          this.waiters.delete(item);
        }
      },
    });
    this.download.done.catch((thrown) => {
      this.failure = { thrown };
      for (const waiter of this.waiters.values()) waiter.reject(thrown);
      this.waiters.clear();
    });
  }

  /** Resolves to the verified value. Each call needs an object of its own as `item`. */
  get(item: Item): Promise<Value> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure.thrown;
      this.download.add([item]);
      this.waiters.set(item, { resolve, reject });
    });
  }
}
