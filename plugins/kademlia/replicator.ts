import type { Timer } from '../../src/core.js';
import { Holdings } from './holdings.js';
import type { Items } from './items.js';
import type { Membership } from './membership.js';
import { Put, wire } from './messages.js';
import type { Parts } from './parts.js';
import type { Contact } from './records.js';
import type { Router } from './router.js';
import { jitter } from './services.js';
import type { Holding, Item } from './shelf.js';

/** The shelf is looked through this many times in a `republishInterval`. */
const SWEEPS = 4;
/** Keys that are republished at once. The other lookups are left to the application. */
const REPUBLISHERS = 4;
/** A newcomer gets its items after about this long, by when a table that is just filling shows who else is near. */
const HANDOVER_DELAY = 5000;

/** Keeps each item on the `k` nodes nearest to it, as nodes come and go. */
export class Replicator {
  readonly holdings: Holdings;
  /** When each holding is next to be republished. Any copy that arrives puts that off, so one holder acts for all. */
  private readonly dueAt = new WeakMap<Holding, number>();
  private readonly newcomers = new Set<string>();
  private sweeper: Timer | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly membership: Membership,
    private readonly router: Router,
    items: Items,
  ) {
    this.holdings = new Holdings(parts, items, membership.buckets, (holding) => {
      this.postpone(holding);
      this.scheduleSweep();
    });
    membership.events.on('add', ({ id }) => this.welcome(id));
  }

  /** Gives items of one key to the nodes nearest to it, and resolves to what each node that answered made of the last. */
  spread(position: bigint, items: readonly Item[], signal?: AbortSignal): Promise<string[]> {
    return this.router.findThen(position, { signal }, async (nearest) => {
      const outcomes = await Promise.all(nearest.map((contact) => this.send(contact, items)));
      return outcomes.filter((outcome) => outcome !== undefined);
    });
  }

  /** In order, so that the author who came first here comes first there. */
  private async send(contact: Contact, items: readonly Item[]): Promise<string | undefined> {
    let outcome: string | undefined;
    try {
      for (const { bytes } of items) {
        const { reply } = await this.router.ask(contact, Put, { value: bytes });
        outcome = wire.Receipt.Outcome[reply.outcome ?? 0] ?? 'UNKNOWN';
      }
      return outcome;
    } catch {
      return undefined;
    }
  }

  private postpone(holding: Holding): void {
    const { clock, random, settings } = this.parts.services;
    this.dueAt.set(holding, clock.now() + jitter(random, settings.republishInterval));
  }

  private scheduleSweep(): void {
    const { clock, random, settings } = this.parts.services;
    this.sweeper ??= clock.after(jitter(random, settings.republishInterval / SWEEPS), async () => {
      const { shelf } = this.holdings;
      shelf.expire(clock.wall());
      const positions = shelf.positions().values();
      const work = async (): Promise<void> => {
        for (const position of positions) await this.republish(position);
      };
      await Promise.all(Array.from({ length: REPUBLISHERS }, work));
      this.sweeper = undefined;
      if (!shelf.isEmpty) this.scheduleSweep();
    });
  }

  /** Announcements are left to their authors, so that those of a node that has gone die out. */
  private async republish(position: bigint): Promise<void> {
    const { clock, node, settings } = this.parts.services;
    const held = this.holdings.shelf.at(position, clock.wall()).filter(({ item }) => !item.provider);
    if (!held.some((holding) => (this.dueAt.get(holding) ?? Number.POSITIVE_INFINITY) <= clock.now())) return;
    const items = held.map(({ item }) => item);
    const outcomes = await this.spread(position, items);

    // A holder that `k` nearer nodes have displaced gets no more copies, and would otherwise republish every time.
    const { buckets } = this.membership;
    const allTookIt = outcomes.filter((outcome) => outcome === 'STORED').length >= settings.k;
    const displaced = allTookIt && buckets.countNearer(position, buckets.origin, settings.k) >= settings.k;
    for (const holding of held) {
      if (displaced && holding.item.author !== node.id) this.dueAt.delete(holding);
      else this.postpone(holding);
    }
  }

  private welcome(id: string): void {
    const { clock, random } = this.parts.services;
    if (this.holdings.shelf.isEmpty) return;
    if (this.newcomers.size === 0) clock.after(jitter(random, HANDOVER_DELAY), () => this.handOverToAll());
    this.newcomers.add(id);
  }

  /** Those who come meanwhile are added to the set, and so get their turn in this loop. */
  private async handOverToAll(): Promise<void> {
    for (const id of this.newcomers) {
      const entry = this.membership.buckets.get(id)?.entry;
      if (entry) await this.send(entry, this.itemsFor(entry));
      this.newcomers.delete(id);
    }
  }

  /** What a newcomer should now hold. Only the nearest few holders send it, and the author while the network is small. */
  private itemsFor(newcomer: Contact): Item[] {
    const { clock, node, settings } = this.parts.services;
    const { k, alpha } = settings;
    const { buckets } = this.membership;
    const { shelf } = this.holdings;
    return shelf.positions().flatMap((position) => {
      if (buckets.countNearer(position, newcomer.position, k) >= k) return [];
      const items = shelf.at(position, clock.wall()).map(({ item }) => item);
      if (buckets.countNearer(position, buckets.origin, alpha + 1) <= alpha) return items;
      return buckets.size <= k ? items.filter(({ author }) => author === node.id) : [];
    });
  }
}
