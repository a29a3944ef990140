import { coded, PeerbusError } from '../node/errors.js';
import { ignore } from '../node/promises.js';
import { type Database, reopenDatabase } from './level-database.js';
import { Store, type StoreRange, type StoreWrite, type StoreWriteOptions } from './store.js';

/** No UTF-8 has this byte, so it sorts after every key that shares a prefix. */
const PAST_ALL = Buffer.of(0xff);

type Operation = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer };

/** Writes that go to the disk together. */
interface Batch {
  readonly operations: Operation[];
  readonly written: Promise<void>;
  sync: boolean;
}

/**
 * A store in LevelDB. That runs calls on a pool of threads, in any order; so here each waits for the writes before it,
 * and writes that wait together become one batch.
 */
export class LevelStore extends Store {
  /** Resolves, and never rejects, when every write so far has ended and every read has taken its snapshot. */
  private tail: Promise<unknown> = Promise.resolve();
  /** The last thing in line, if that is a batch which has not begun. */
  private gathering: Batch | undefined;
  private closing: Promise<void> | undefined;
  /** Whether a write has failed since the database was opened. */
  private isTorn = false;

  constructor(private readonly database: Database) {
    super();
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    try {
      const value = await this.inTurn(() => this.database.get(Buffer.from(key)));
      return value && plain(value);
    } catch (thrown) {
      throw this.readFailure(thrown);
    }
  }

  async write(changes: readonly StoreWrite[], options: StoreWriteOptions = {}): Promise<void> {
    if (this.closing) throw closed();
    // Copied now, since the caller may reuse its bytes; and all before any joins a batch, in case one throws.
    const operations = changes.map(operationOf);
    this.gathering ??= this.nextBatch();
    for (const operation of operations) this.gathering.operations.push(operation);
    this.gathering.sync ||= options.sync === true;
    return this.gathering.written;
  }

  async *entries({ prefix = '', after }: StoreRange = {}): AsyncIterable<[string, Uint8Array]> {
    const first = Buffer.from(prefix);
    const previous = after === undefined ? undefined : Buffer.from(after);
    const start = previous && previous.compare(first) >= 0 ? { gt: previous } : { gte: first };
    try {
      const iterator = await this.inTurn(() =>
        this.database.iterator({ ...start, lt: Buffer.concat([first, PAST_ALL]) }),
      );
      for await (const [key, value] of iterator) yield [key.toString(), plain(value)];
    } catch (thrown) {
      throw this.readFailure(thrown);
    }
  }

  /** Finishes the writes that were asked for, awaited or not. */
  close(): Promise<void> {
    this.closing ??= this.tail.then(() => this.database.close());
    return this.closing;
  }

  /** LevelDB takes its snapshot within the call, so later writes wait only for that, and not for the result. */
  private async inTurn<T>(read: () => T): Promise<Awaited<T>> {
    if (this.closing) throw closed();
    this.gathering = undefined;
    const begun = this.tail.then(() => ({ result: read() }));
    this.tail = begun.catch(ignore);
    return await (await begun).result;
  }

  private nextBatch(): Batch {
    const written = this.tail.then(async () => {
      if (this.gathering === batch) this.gathering = undefined;
      await this.commit(batch).catch((thrown) => {
        throw coded(thrown, 'STORE_FAILED', `Cannot write to ${this.database.location}`);
      });
    });
    const batch: Batch = { operations: [], written, sync: false };
    this.tail = written.catch(ignore);
    return batch;
  }

  private async commit({ operations, sync }: Batch): Promise<void> {
    if (this.isTorn) await reopenDatabase(this.database);
    this.isTorn = true;
    await this.database.batch(operations, { sync });
    this.isTorn = false;
  }

  private readFailure(thrown: unknown): PeerbusError {
    return this.closing ? closed() : coded(thrown, 'STORE_FAILED', `Cannot read ${this.database.location}`);
  }
}

function operationOf({ key, value }: StoreWrite): Operation {
  if (value === undefined) return { type: 'del', key: Buffer.from(key) };
  return { type: 'put', key: Buffer.from(key), value: Buffer.from(value) };
}

/** A `Buffer` differs from what the store in memory gives: its `slice` does not copy, and it compares unequal. */
function plain(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}

function closed(): PeerbusError {
  return new PeerbusError('NODE_CLOSED', 'The store has closed with its node. Use it no later than in cleanup().');
}
