import { json, type Store } from '../../src/core.js';
import type { Ban } from './ban-list.js';

/** The format's version is in the key, so that a later format's records are left alone. */
const PREFIX = 'v1/ban/';
const RECORD = json();

/** Keeps the bans in a store. One write is in flight at a time, and what changes meanwhile goes into the next. */
export class SavedBans {
  private changes: Map<string, Ban | undefined> | undefined;
  private writing: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly onFailure: (thrown: unknown) => void,
  ) {}

  /** The saved bans, those that end first at the front; and the keys of records that cannot be read. */
  async load(): Promise<{ bans: Ban[]; unreadable: string[] }> {
    await this.store.checkFormat(1);
    const bans: Ban[] = [];
    const unreadable: string[] = [];
    for await (const [key, value] of this.store.entries({ prefix: PREFIX })) {
      const ban = decode(key.slice(PREFIX.length), value);
      if (ban) bans.push(ban);
      else unreadable.push(key);
    }
    return { bans: bans.sort((a, b) => a.until - b.until), unreadable };
  }

  /** Saves the ban on `target`, or that it has none. */
  set(target: string, ban: Ban | undefined): void {
    this.changes ??= new Map();
    this.changes.set(target, ban);
    this.writing ??= this.writeAll();
  }

  /** Resolves once every change so far has been written, or has failed. */
  async flush(): Promise<void> {
    await this.writing;
  }

  private async writeAll(): Promise<void> {
    while (this.changes) {
      const batch = Array.from(this.changes, ([target, ban]) => ({ key: PREFIX + target, value: ban && encode(ban) }));
      this.changes = undefined;
      await this.store.write(batch).catch(this.onFailure);
    }
    this.writing = undefined;
  }
}

function encode({ kind, until, reason, offender }: Ban): Uint8Array {
  return RECORD.encode({ kind, until: Number.isFinite(until) ? until : null, reason, offender });
}

function decode(target: string, value: Uint8Array): Ban | undefined {
  try {
    // Each field is checked below, and a record that is no object throws.
    const { kind, until, reason, offender } = RECORD.decode(value) as Record<string, unknown>;
    if ((kind !== 'id' && kind !== 'ip') || typeof reason !== 'string') return undefined;
    if (until !== null && typeof until !== 'number') return undefined;
    if (offender !== undefined && typeof offender !== 'string') return undefined;
    return Object.freeze({ kind, target, until: until ?? Number.POSITIVE_INFINITY, reason, offender });
  } catch {
    return undefined;
  }
}
