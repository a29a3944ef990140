import { PeerbusError, printable, type Store } from '../../src/core.js';

const PREFIX = 'v1/position/';

/** How far each resumable download has come: the count of items at the start of its list that were delivered. */
export class Positions {
  private readonly running = new Set<string>();

  constructor(private readonly store: Store) {}

  /** Keeps a name for one download, until the returned function is called. */
  claim(name: string): () => void {
    this.checkFree(name);
    this.running.add(name);
    return () => this.running.delete(name);
  }

  async load(name: string): Promise<number> {
    const stored = await this.store.get(PREFIX + name);
    if (!stored) return 0;
    const text = new TextDecoder().decode(stored);
    if (/^\d{1,15}$/.test(text)) return Number(text);
    const problem = `The stored position of the download '${printable(name)}' is damaged`;
    throw new PeerbusError('STORE_FAILED', `${problem}. Call forget() to start it afresh.`);
  }

  save(name: string, position: number): Promise<void> {
    return this.store.put(PREFIX + name, new TextEncoder().encode(String(position)));
  }

  async forget(name: string): Promise<void> {
    this.checkFree(name);
    await this.store.delete(PREFIX + name);
  }

  private checkFree(name: string): void {
    if (!this.running.has(name)) return;
    throw new PeerbusError('BAD_OPTION', `The download '${printable(name)}' is running. Await its end first.`);
  }
}
