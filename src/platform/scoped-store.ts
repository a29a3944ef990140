import { Store, type StoreRange, type StoreWrite } from './store.js';

/** One plugin's part of a store. */
export class ScopedStore extends Store {
  /** The name is escaped, so that no namespace is a prefix of another. */
  private readonly prefix: string;

  constructor(
    private readonly store: Store,
    namespace: string,
  ) {
    super();
    this.prefix = `${encodeURIComponent(namespace)}/`;
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.store.get(this.prefix + key);
  }

  write(changes: readonly StoreWrite[]): Promise<void> {
    return this.store.write(changes.map(({ key, value }) => ({ key: this.prefix + key, value })));
  }

  async *entries({ prefix = '', after }: StoreRange = {}): AsyncIterable<[string, Uint8Array]> {
    const range = { prefix: this.prefix + prefix, after: after === undefined ? undefined : this.prefix + after };
    for await (const [key, value] of this.store.entries(range)) yield [key.slice(this.prefix.length), value];
  }
}
