import { type Emitter, type Events, PeerbusError, parseId, printable, rules } from '../../src/core.js';
import { type Entry, isSuspect, type KBuckets } from './k-buckets.js';
import type { Contact, NodeRecord, Records, Sighting } from './records.js';
import { KEY_SIZE } from './signed.js';

/** A contact that has answered at one of its addresses. */
export interface Member extends Contact, Entry {
  readonly proven: string;
}

export type Buckets = KBuckets<Member, Sighting>;

/** The events of a routing table. */
export interface TableEvents {
  add: [record: NodeRecord];
  /** A node in the table has a new record. */
  update: [record: NodeRecord];
  remove: [record: NodeRecord];
}

/** The nodes that this one routes by. Each has answered with its key at an address in its record. */
export class RoutingTable {
  readonly events: Events<TableEvents>;
  readonly #buckets: Buckets;
  readonly #records: Records;
  readonly #remove: (id: string) => boolean;

  /** @internal */
  constructor(buckets: Buckets, records: Records, events: Emitter<TableEvents>, remove: (id: string) => boolean) {
    this.events = events;
    this.#buckets = buckets;
    this.#records = records;
    this.#remove = remove;
  }

  get size(): number {
    return this.#buckets.size;
  }

  entries(): NodeRecord[] {
    return this.#buckets.all().map((slot) => slot.entry.record);
  }

  get(id: string): NodeRecord | undefined {
    return this.#buckets.get(id)?.entry.record;
  }

  /** The index, 0 to 255, of the highest bit in which that id's position differs from this node's; -1 for its own. */
  heightOf(id: string): number {
    return this.#buckets.heightOf(this.#positionOf(id));
  }

  /** Whether an entry has failed since it last answered. It stays, and is tried again, until another takes its place. */
  isSuspect(id: string): boolean {
    const slot = this.#buckets.get(id);
    return slot !== undefined && isSuspect(slot);
  }

  /** The entries at one height. */
  bucket(height: number): NodeRecord[] {
    return this.#buckets.at(height).map((slot) => slot.entry.record);
  }

  /** The `count` entries nearest to an id, nearest first. Nobody is asked. */
  closest(id: string, count: number): NodeRecord[] {
    if (!rules.integer(0).test(count)) throw new PeerbusError('BAD_OPTION', 'closest() takes a count of 0 or more.');
    return this.#buckets.closest(this.#positionOf(id), count).map((entry) => entry.record);
  }

  /** Whether the node was in the table. It comes back when it is next met, unless `acceptId` refuses it. */
  remove(id: string): boolean {
    return this.#remove(id);
  }

  #positionOf(id: string): bigint {
    return this.#buckets.get(id)?.entry.position ?? this.#records.positionOf(checkedId(id));
  }
}

/** Whether an id is an Ed25519 key, and not one of another protocol. */
export function isOurs(id: string): boolean {
  return id.length === 2 * KEY_SIZE;
}

/** An id that a user gave, in canonical form. */
export function checkedId(text: string): string {
  const id = typeof text === 'string' ? parseId(text) : undefined;
  if (id !== undefined && isOurs(id)) return id;
  throw new PeerbusError('BAD_OPTION', `'${printable(String(text))}' is not the id of a node, which is 64 hex digits.`);
}
