import { PeerbusError } from '../node/errors.js';
import { rejected } from '../node/promises.js';
import { Store, type StoreRange, type StoreWrite } from '../platform/store.js';
import type { Run } from './host.js';

/** A machine's store as one run has it. Once that has crashed, it can neither write nor believe that it has. */
export class RunStore extends Store {
  constructor(
    private readonly disk: Store,
    private readonly run: Run,
  ) {
    super();
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.disk.get(key);
  }

  write(changes: readonly StoreWrite[]): Promise<void> {
    return this.run.alive ? this.disk.write(changes) : rejected(new PeerbusError('NODE_CLOSED', 'The node crashed.'));
  }

  entries(range?: StoreRange): AsyncIterable<[string, Uint8Array]> {
    return this.disk.entries(range);
  }
}
