import { PeerbusError } from '../node/errors.js';

/** One change in a batch. A `value` of `undefined` deletes the key. */
export interface StoreWrite {
  readonly key: string;
  readonly value: Uint8Array | undefined;
}

/** Options of `store.write`. */
export interface StoreWriteOptions {
  /** Waits until the disk has it, so that it survives a power cut too. Default `false`. */
  readonly sync?: boolean | undefined;
}

/** Which entries to list. */
export interface StoreRange {
  /** Only keys that start with this. */
  readonly prefix?: string | undefined;
  /** Only keys that sort after this. */
  readonly after?: string | undefined;
}

/** An ordered key-value store. `inject(Store)` gives a plugin a namespace of its own, under the plugin's name. */
export abstract class Store {
  abstract get(key: string): Promise<Uint8Array | undefined>;

  /**
   * Applies all of the changes or none. Reads and writes take effect in the order of the calls. With a `dataDir`, a
   * write that has resolved survives the end of the process, SIGKILL included.
   */
  abstract write(changes: readonly StoreWrite[], options?: StoreWriteOptions): Promise<void>;

  /** The entries in key order, as they were when the listing began. */
  abstract entries(range?: StoreRange): AsyncIterable<[key: string, value: Uint8Array]>;

  put(key: string, value: Uint8Array): Promise<void> {
    return this.write([{ key, value }]);
  }

  delete(key: string): Promise<void> {
    return this.write([{ key, value: undefined }]);
  }

  /**
   * Resolves to the format of the data: the decimal number under the key `format`, or 1 without one. Rejects with
   * `FORMAT_TOO_NEW` if that is above `newest`. Call it in `startup`, before any write.
   */
  checkFormat(newest: number): Promise<number> {
    return checkFormatOf(this, newest, 'The stored data');
  }
}

/** @param subject How an error names the data. */
export async function checkFormatOf(store: Store, newest: number, subject: string): Promise<number> {
  const stored = await store.get('format');
  const text = stored ? new TextDecoder().decode(stored) : '1';
  if (!/^[1-9]\d{0,8}$/.test(text)) {
    throw new PeerbusError('STORE_FAILED', `${subject} has no number under its key 'format'. Restore it from a copy.`);
  }
  if (Number(text) <= newest) return Number(text);
  const problem = `${subject} has format ${text}, and this release reads up to format ${newest}`;
  throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. It was left as it is. Upgrade, or give another dataDir.`);
}
