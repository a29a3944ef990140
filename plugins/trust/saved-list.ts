import { json, type Store } from '../../src/core.js';
import { readEntry, type TrustEntry, type TrustedPeer } from './entries.js';

/** The format's version is in the key, so that a later format's records are left alone. */
const PREFIX = 'v1/peer/';
/** A name and addresses; or `null`, which overrules the option `peers`. */
const RECORD = json<Exclude<TrustEntry, string> | null>();

/** The changes that were made at run time. Each is on the disk before it is reported done. */
export class SavedList {
  constructor(private readonly store: Store) {}

  /** By id. One that is distrusted, or whose record cannot be read, has `undefined`. */
  async load(onUnreadable: (key: string) => void): Promise<Map<string, TrustedPeer | undefined>> {
    await this.store.checkFormat(1);
    const changes = new Map<string, TrustedPeer | undefined>();
    for await (const [key, value] of this.store.entries({ prefix: PREFIX })) {
      const id = key.slice(PREFIX.length);
      changes.set(id, undefined);
      try {
        const record = RECORD.decode(value);
        if (record === null) continue;
        const peer = readEntry({ name: record.name, address: record.address, id });
        changes.set(id, peer);
      } catch {
        onUnreadable(key);
      }
    }
    return changes;
  }

  trust({ id, name, addresses }: TrustedPeer): Promise<void> {
    return this.write(id, RECORD.encode({ name, address: addresses }));
  }

  distrust(id: string): Promise<void> {
    return this.write(id, RECORD.encode(null));
  }

  private write(id: string, value: Uint8Array): Promise<void> {
    return this.store.write([{ key: PREFIX + id, value }], { sync: true });
  }
}
