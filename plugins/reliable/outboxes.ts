import { Clock, inject, LocalNode, Logger, type Peer, PeerbusError, type TypeName } from '../../src/core.js';
import { LinkKeeper } from '../keeper/index.js';
import { quoted, shortId } from '../primitives/index.js';
import type { Journal, Saved, SavedEntry } from './journal.js';
import type { Settings } from './options.js';
import { type Entry, Outbox, type OutboxContext } from './outbox.js';
import { Routes } from './routes.js';
import { type Carriers, NAME } from './wire.js';

/** What an entry counts for against the limits, beside its value. */
const ENTRY_COST = 256;

/** A node that has entries waiting. */
interface Destination {
  readonly outbox: Outbox;
  /** As they are stored, and as the link is kept with. */
  addresses: readonly string[];
  release(): void;
}

/**
 * The sending side: an outbox and a link for each node that has entries waiting. Build it in a plugin's constructor.
 */
export class Outboxes {
  readonly destinations = new Map<string, Destination>();
  readonly routes = new Routes();
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly links = inject(LinkKeeper);
  private totalBytes = 0;

  constructor(
    private readonly settings: Settings,
    private readonly journal: Journal,
    private readonly carriers: Carriers,
    private readonly onEnd: OutboxContext['onEnd'],
  ) {}

  restore(entries: Saved['entries'], routes: Saved['routes']): void {
    for (const saved of entries) {
      if (!this.destinations.has(saved.id)) this.routes.note(saved.id, routes.get(saved.id)?.addresses ?? []);
      this.enter({ ...sized(saved), stored: true });
    }
  }

  connected(peer: Peer): void {
    if (peer.supports(NAME)) this.routes.notePeer(peer);
    const destination = this.destinations.get(peer.id);
    if (!destination) return;
    if (this.reroute(peer.id, destination)) this.journal.saveRoute(peer.id, destination.addresses);
    this.begin(destination, peer);
  }

  /** Fails every promise, and leaves the entries in the store. */
  abandon(error: PeerbusError): void {
    for (const { outbox } of this.destinations.values()) {
      for (const entry of outbox.entries) {
        entry.expiry?.cancel();
        entry.settle?.(error);
      }
    }
  }

  /** Throws unless there is room for a value of this size. */
  checkRoom(id: string, name: TypeName, size: number): void {
    const { maxSize, maxEntries, maxBytes, maxTotalBytes } = this.settings;
    if (size > maxSize) {
      const problem = `${quoted(name)} is ${size} B, over the ${maxSize} B of an entry`;
      throw new PeerbusError('MESSAGE_TOO_LARGE', `${problem}. Raise the option 'maxSize' of Reliable at both ends.`);
    }
    const outbox = this.destinations.get(id)?.outbox;
    const limits = [
      ['maxEntries', maxEntries, (outbox?.entries.size ?? 0) + 1],
      ['maxBytes', maxBytes, (outbox?.bytes ?? 0) + size + ENTRY_COST],
      ['maxTotalBytes', maxTotalBytes, this.totalBytes + size + ENTRY_COST],
    ] as const;
    const [option, limit] = limits.find(([, most, wanted]) => wanted > most) ?? [];
    if (option === undefined) return;
    const problem = `The entry for ${shortId(id)} would pass Reliable's '${option}' of ${limit}`;
    throw new PeerbusError('OUTBOX_FULL', `${problem}. Await earlier entries, give them a 'ttl', or raise that.`, {
      peer: id,
    });
  }

  /** The entry has its place in the order at once, and is sent when it is stored. */
  async store(saved: SavedEntry, settle: Entry['settle']): Promise<void> {
    const entry: Entry = { ...sized(saved), stored: false, settle };
    const isFirst = !this.destinations.has(entry.id);
    const destination = this.enter(entry);
    const isRerouted = this.reroute(entry.id, destination);
    try {
      await this.journal.add(entry, isFirst || isRerouted ? destination.addresses : undefined);
    } catch (cause) {
      const error =
        cause instanceof PeerbusError
          ? cause
          : new PeerbusError('STORE_FAILED', 'The entry could not be stored.', { cause });
      destination.outbox.end(entry, error);
      throw error;
    }
    entry.stored = true;
    destination.outbox.pump();
  }

  private enter(entry: Entry): Destination {
    const destination = this.destinations.get(entry.id) ?? this.open(entry.id);
    destination.outbox.add(entry);
    this.totalBytes += entry.size;
    return destination;
  }

  private open(id: string): Destination {
    const { clock, journal, carriers } = this;
    const outbox = new Outbox({ clock, journal, carriers, onEnd: (entry, error) => this.ended(entry, error) });
    const addresses = this.routes.get(id);
    const destination = { outbox, addresses, release: this.links.keep(id, addresses) };
    this.destinations.set(id, destination);
    const peer = this.node.peers.get(id);
    if (peer) this.begin(destination, peer);
    return destination;
  }

  private begin({ outbox }: Destination, peer: Peer): void {
    if (peer.supports(NAME)) outbox.begin(peer);
    else this.log.warn({ peer: peer.id }, `${shortId(peer.id)} does not run Reliable. Its entries wait until it does.`);
  }

  /** Takes up the latest addresses of a node, and says whether they are new. */
  private reroute(id: string, destination: Destination): boolean {
    const addresses = this.routes.get(id);
    if (addresses.every((address) => destination.addresses.includes(address))) return false;
    const { release } = destination;
    Object.assign(destination, { addresses, release: this.links.keep(id, addresses) });
    release();
    return true;
  }

  private ended(entry: Entry, error: PeerbusError | undefined): void {
    const destination = this.destinations.get(entry.id);
    const wasLast = destination?.outbox.entries.size === 0;
    this.totalBytes -= entry.size;
    this.journal.remove(entry.id, entry.seq, wasLast);
    if (wasLast) {
      this.destinations.delete(entry.id);
      destination.release();
    }
    this.onEnd(entry, error);
  }
}

function sized(saved: SavedEntry): SavedEntry & { readonly size: number } {
  return { ...saved, size: (saved.record.letter?.value?.length ?? 0) + ENTRY_COST };
}
