import { PeerbusError } from '../node/errors.js';
import { checkFormatOf, Store, type StoreRange, type StoreWrite, type StoreWriteOptions } from './store.js';

/** One plugin's part of a store. */
export class ScopedStore extends Store {
  /** The name is escaped, so that no namespace is a prefix of another. */
  private readonly prefix: string;

  constructor(
    private readonly store: Store,
    private readonly namespace: string,
  ) {
    super();
    this.prefix = `${encodeURIComponent(namespace)}/`;
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return this.store.get(this.scoped(key));
  }

  async write(changes: readonly StoreWrite[], options?: StoreWriteOptions): Promise<void> {
    if (changes.some(({ value }) => value !== undefined && !(value instanceof Uint8Array))) {
      throw new PeerbusError('BAD_OPTION', 'A value in the store must be a Uint8Array. Encode it with a codec first.');
    }
    return this.store.write(
      changes.map(({ key, value }) => ({ key: this.scoped(key), value })),
      options,
    );
  }

  async *entries({ prefix = '', after }: StoreRange = {}): AsyncIterable<[string, Uint8Array]> {
    const range = { prefix: this.scoped(prefix), after: after === undefined ? undefined : this.scoped(after) };
    for await (const [key, value] of this.store.entries(range)) yield [key.slice(this.prefix.length), value];
  }

  override checkFormat(newest: number): Promise<number> {
    return checkFormatOf(this, newest, `The stored data of the plugin '${this.namespace}'`);
  }

  /** On disk a key is UTF-8, where all lone surrogates are one character. */
  private scoped(key: string): string {
    if (typeof key === 'string' && key.isWellFormed()) return this.prefix + key;
    throw new PeerbusError('BAD_OPTION', 'A key in the store must be a string with no lone surrogate.');
  }
}
