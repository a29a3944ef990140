import { Store, type StoreRange, type StoreWrite } from './store.js';

/** A store that lasts as long as the process. It keeps and hands out copies, as one on disk would. */
export class MemoryStore extends Store {
  private readonly values = new Map<string, Uint8Array>();

  async get(key: string): Promise<Uint8Array | undefined> {
    return this.values.get(key)?.slice();
  }

  async write(changes: readonly StoreWrite[]): Promise<void> {
    for (const { key, value } of changes) {
      if (value === undefined) this.values.delete(key);
      else this.values.set(key, new Uint8Array(value));
    }
  }

  async *entries({ prefix = '', after }: StoreRange = {}): AsyncIterable<[string, Uint8Array]> {
    const inRange = (key: string): boolean =>
      key.startsWith(prefix) && (after === undefined || compare(key, after) > 0);
    const entries = [...this.values].filter(([key]) => inRange(key)).sort(([a], [b]) => compare(a, b));
    for (const [key, value] of entries) yield [key, value.slice()];
  }
}

/** By code point, which is the order of UTF-8 bytes, and not that of `<`. */
function compare(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a[index] === b[index]) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}
