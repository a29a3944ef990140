import { bytesToHex } from '@noble/hashes/utils.js';
import type { Peer } from '../../src/core.js';
import { equalBytes, tryDecode } from '../primitives/index.js';
import type { Flaw, Items } from './items.js';
import { MAX_VALUES_SIZE, PENALTY, wire } from './messages.js';
import type { Parts } from './parts.js';
import { fromPosition } from './position.js';
import { type Holding, type Item, MAX_AUTHORS, Shelf } from './shelf.js';
import type { Buckets } from './table.js';

const PREFIX = 'v1/value/';
/** An item is refused by a node that knows this many times `k` nodes that are nearer to it. */
const TOO_FAR = 2;

/** What became of an item that a node was asked to hold. */
export type Outcome = 'STORED' | 'OUTDATED' | 'OVER_QUOTA' | 'TOO_FAR' | Flaw;

/** What this node holds for the network: on the shelf, and in the store against a restart. */
export class Holdings {
  readonly shelf: Shelf;

  /** @param onCopy Told whenever an item is given to this node, even one that it has. */
  constructor(
    private readonly parts: Parts,
    private readonly items: Items,
    private readonly buckets: Buckets,
    private readonly onCopy: (holding: Holding) => void,
  ) {
    const { identity, settings } = parts.services;
    this.shelf = new Shelf(identity.id, settings, ({ item }) => this.discard(storeKeyOf(item)));
  }

  /** Signatures are checked again: to pass on one that was damaged, or made on another network, would be a forgery. */
  async load(): Promise<void> {
    const { store, clock, log } = this.parts.services;
    const loaded: Holding[] = [];
    let unreadable = 0;
    for await (const [key, bytes] of store.entries({ prefix: PREFIX })) {
      const saved = tryDecode(wire.Held, bytes);
      const item = saved && this.items.parse(saved.value);
      if (item && storeKeyOf(item) === key && this.items.isSigned(item)) {
        const { sender, endpoint } = saved;
        loaded.push({ item, sender, endpoint, arrival: Number(saved.arrival), until: Number(saved.until) });
      } else {
        unreadable++;
        this.discard(key);
      }
    }
    if (unreadable > 0) log.warn(`Dropped ${unreadable} stored values that are damaged, or of another network.`);
    for (const holding of loaded.sort((a, b) => a.arrival - b.arrival)) {
      if (holding.until > clock.wall() && this.shelf.place(holding)) this.onCopy(holding);
      else this.discard(storeKeyOf(holding.item));
    }
  }

  /** Takes an item from a peer. */
  async receive(bytes: Uint8Array, peer: Peer): Promise<Outcome> {
    const { requests, services } = this.parts;
    const item = this.items.parse(bytes);
    if (!item) return requests.refuse(peer, PENALTY.malformed, 'It sent a malformed Kademlia value.');
    if (this.renew(item)) return 'STORED';
    const limit = TOO_FAR * services.settings.k;
    if (this.buckets.countNearer(item.position, this.buckets.origin, limit) >= limit) return 'TOO_FAR';
    if (!this.items.isSigned(item)) return requests.refuse(peer, PENALTY.forged, 'It sent a forged Kademlia value.');
    return (await this.items.flawOf(item)) ?? this.keep(item, peer);
  }

  /** Shelves an item that has been checked, and resolves once it is in the store. */
  async keep(item: Item, { id, endpoint }: Pick<Peer, 'id' | 'endpoint'>): Promise<Outcome> {
    const { store, clock } = this.parts.services;
    if (this.renew(item)) return 'STORED';
    this.shelf.expire(clock.wall(), [item.position]);
    const holding = this.shelf.offer(item, id, endpoint);
    if (typeof holding === 'string') return holding;
    this.onCopy(holding);
    await store.put(storeKeyOf(item), wire.Held.encode({ ...holding, value: item.bytes }).finish());
    return 'STORED';
  }

  /** As many signed items as fit in a reply. Of a topic's many providers, each holder gives a different few. */
  reply(position: bigint, author: Uint8Array | undefined): Uint8Array[] {
    const { clock, random } = this.parts.services;
    const wanted = author?.length ? bytesToHex(author) : undefined;
    const all = this.shelf.at(position, clock.wall()).filter(({ item }) => (wanted ?? item.author) === item.author);
    const chosen = all[0]?.item.provider ? random.sample(all, MAX_AUTHORS) : all.slice(0, MAX_AUTHORS);
    const values: Uint8Array[] = [];
    let size = 0;
    for (const { item } of chosen) {
      size += item.bytes.length;
      if (size <= MAX_VALUES_SIZE) values.push(item.bytes);
    }
    return values;
  }

  /** Whether this very item is held already. */
  private renew(item: Item): boolean {
    const holding = this.shelf.get(item.position, item.author);
    if (!holding || !equalBytes(holding.item.bytes, item.bytes)) return false;
    this.onCopy(holding);
    return true;
  }

  private discard(key: string): void {
    const { store, log } = this.parts.services;
    store.delete(key).catch((err) => log.error({ err }, 'A stored value could not be deleted.'));
  }
}

function storeKeyOf({ position, author }: Item): string {
  return `${PREFIX}${bytesToHex(fromPosition(position))}/${author}`;
}
