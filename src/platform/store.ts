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
}
