/** One change in a batch. A `value` of `undefined` deletes the key. */
export interface StoreWrite {
  readonly key: string;
  readonly value: Uint8Array | undefined;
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

  /** Applies all of the changes or none. Writes take effect in the order of the calls. */
  abstract write(changes: readonly StoreWrite[]): Promise<void>;

  /** The entries in key order, as they were when the listing began. */
  abstract entries(range?: StoreRange): AsyncIterable<[key: string, value: Uint8Array]>;

  put(key: string, value: Uint8Array): Promise<void> {
    return this.write([{ key, value }]);
  }

  delete(key: string): Promise<void> {
    return this.write([{ key, value: undefined }]);
  }
}
