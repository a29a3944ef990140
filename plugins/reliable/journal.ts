import { Clock, inject, Logger, printable, Random, type Store, type StoreWrite } from '../../src/core.js';
import { wire } from './wire.js';

const NUMBERING = 'v1/numbering';
const ENTRIES = 'v1/out/';
const ROUTES = 'v1/route/';
const POSITIONS = 'v1/in/';
const SEQ_DIGITS = 16;
const EPOCH_SIZE = 16;

/** An entry as the store has it. */
export interface SavedEntry {
  readonly id: string;
  readonly seq: number;
  readonly record: wire.Entry.$Properties;
}

/** What was in the store at the start. */
export interface Saved {
  /** In order. */
  readonly entries: SavedEntry[];
  readonly routes: Map<string, wire.Route>;
  readonly positions: Map<string, wire.Position>;
}

/** All that `Reliable` stores, and the numbering of entries. Build it in a plugin's constructor. */
export class Journal {
  epoch: Uint8Array = inject(Random).bytes(EPOCH_SIZE);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private last = 0;

  constructor(
    private readonly store: Store,
    private readonly sync: boolean,
  ) {}

  async load(): Promise<Saved> {
    await this.store.checkFormat(1);
    const numbering = (await this.read(NUMBERING, wire.Numbering)).get('');
    const entries = [...(await this.read(ENTRIES, wire.Entry))].map(([key, record]) => {
      const [id = '', seq] = key.split('/');
      return { id, seq: Number(seq), record };
    });
    if (numbering?.epoch.length === EPOCH_SIZE) this.epoch = new Uint8Array(numbering.epoch);
    // A number that was used before would be dropped as a duplicate. A power cut or an old backup can set the stored
    // one back, so the numbering also keeps up with the clock.
    this.last = Math.max(Number(numbering?.last ?? 0), Math.floor(this.clock.wall() * 1000));
    for (const { seq } of entries) if (seq > this.last) this.last = seq;
    return {
      entries,
      routes: await this.read(ROUTES, wire.Route),
      positions: await this.read(POSITIONS, wire.Position),
    };
  }

  nextSeq(): number {
    return ++this.last;
  }

  /** Stores an entry, with its node's addresses if they are given. */
  add({ id, seq, record }: SavedEntry, addresses: readonly string[] | undefined): Promise<void> {
    return this.write([
      { key: keyOf(id, seq), value: wire.Entry.encode(record).finish() },
      { key: NUMBERING, value: wire.Numbering.encode({ epoch: this.epoch, last: this.last }).finish() },
      ...(addresses ? [routeOf(id, addresses)] : []),
    ]);
  }

  /** A failure only means that the entry is offered again after a restart, and dropped as a duplicate. */
  remove(id: string, seq: number, wasLast: boolean): Promise<void> {
    const keys = wasLast ? [keyOf(id, seq), ROUTES + id] : [keyOf(id, seq)];
    return this.store.write(keys.map((key) => ({ key, value: undefined }))).catch(this.warn);
  }

  saveRoute(id: string, addresses: readonly string[]): void {
    this.store.write([routeOf(id, addresses)]).catch(this.warn);
  }

  savePosition(id: string, position: wire.Position.$Properties, forgotten: string | undefined): Promise<void> {
    const change = { key: POSITIONS + id, value: wire.Position.encode(position).finish() };
    return this.write(forgotten === undefined ? [change] : [change, { key: POSITIONS + forgotten, value: undefined }]);
  }

  private write(changes: StoreWrite[]): Promise<void> {
    return this.store.write(changes, { sync: this.sync });
  }

  private async read<T>(prefix: string, type: { decode(bytes: Uint8Array): T }): Promise<Map<string, T>> {
    const records = new Map<string, T>();
    for await (const [key, value] of this.store.entries({ prefix })) {
      try {
        records.set(key.slice(prefix.length), type.decode(value));
      } catch {
        this.log.error(`The record '${printable(key)}' cannot be read. It is left in the store, and passed over.`);
      }
    }
    return records;
  }

  private readonly warn = (err: unknown): void => {
    if (Object(err).code !== 'NODE_CLOSED') this.log.warn({ err }, 'The outbox could not be updated in the store.');
  };
}

function keyOf(id: string, seq: number): string {
  return `${ENTRIES}${id}/${String(seq).padStart(SEQ_DIGITS, '0')}`;
}

function routeOf(id: string, addresses: readonly string[]): StoreWrite {
  return { key: ROUTES + id, value: wire.Route.encode({ addresses: [...addresses] }).finish() };
}
