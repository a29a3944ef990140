/** What an entry costs beside its bytes, so that a quota also bounds their number. */
const ENTRY_OVERHEAD = 512;
/** The most authors with a value under one key. Later ones are refused. */
export const MAX_AUTHORS = 20;
/** The most providers of one topic. The one that announced longest ago makes way. */
const MAX_PROVIDERS = 64;

/** One author's value under one key, or announcement of one topic. */
export interface Item {
  readonly position: bigint;
  readonly author: string;
  readonly key: string;
  readonly provider: boolean;
  readonly seq: number;
  readonly expires: number;
  readonly data: Uint8Array;
  /** As it was signed, to pass on. */
  readonly bytes: Uint8Array;
}

/** An item on the shelf. */
export interface Holding {
  readonly item: Item;
  /** The peer that brought it, and where that was. */
  readonly sender: string;
  readonly endpoint: string;
  /** Orders the authors of one key. */
  readonly arrival: number;
  /** When the last of its author's items for this key expires. Until then it keeps older ones from coming back. */
  readonly until: number;
}

/** How many bytes the shelf takes from others. */
export interface Quotas {
  readonly storeQuota: number;
  readonly peerQuota: number;
}

/** The items that a node holds, within their quotas. It keeps no time, and sends nothing. */
export class Shelf {
  /** By position and then by author, in order of arrival. */
  private readonly keys = new Map<bigint, Map<string, Holding>>();
  private readonly usedBy = new Map<string, number>();
  private used = 0;
  private arrivals = 0;

  /**
   * @param owner The id whose own items count against no quota.
   * @param onRemove Told of each holding that goes with no successor.
   */
  constructor(
    private readonly owner: string,
    private readonly quotas: Quotas,
    private readonly onRemove: (holding: Holding) => void,
  ) {}

  get isEmpty(): boolean {
    return this.keys.size === 0;
  }

  positions(): bigint[] {
    return [...this.keys.keys()];
  }

  get(position: bigint, author: string): Holding | undefined {
    return this.keys.get(position)?.get(author);
  }

  /** Those that have not expired, in order of arrival. */
  at(position: bigint, wall: number): Holding[] {
    return [...(this.keys.get(position)?.values() ?? [])].filter(({ item }) => item.expires > wall);
  }

  /** Takes an item in place of its author's earlier one, or says why not. A refusal changes nothing. */
  offer(item: Item, sender: string, endpoint: string): Holding | 'OUTDATED' | 'OVER_QUOTA' {
    const old = this.get(item.position, item.author);
    if (old && old.item.seq >= item.seq) return 'OUTDATED';
    const arrival = old && !item.provider ? old.arrival : this.arrivals;
    const holding = { item, sender, endpoint, arrival, until: Math.max(item.expires, old?.until ?? 0) };
    return this.place(holding) ? holding : 'OVER_QUOTA';
  }

  /** Shelves a holding as it is, if the quotas allow. Those of one key must come in order of arrival. */
  place(holding: Holding): boolean {
    const { position, author, provider } = holding.item;
    const authors = this.keys.get(position) ?? new Map<string, Holding>();
    const old = authors.get(author);
    if (!old && !provider && author !== this.owner && authors.size >= MAX_AUTHORS) return false;
    if (old) this.charge(old, -1);
    if (!this.fits(holding)) {
      if (old) this.charge(old, 1);
      return false;
    }
    this.charge(holding, 1);
    this.arrivals = Math.max(this.arrivals, holding.arrival + 1);
    if (provider) authors.delete(author);
    this.keys.set(position, authors.set(author, holding));
    const [oldest] = authors.values();
    if (oldest && authors.size > MAX_PROVIDERS) this.remove(oldest);
    return true;
  }

  /** Drops what has run out, under one key or under all. */
  expire(wall: number, positions: Iterable<bigint> = this.keys.keys()): void {
    for (const position of positions) {
      for (const holding of this.keys.get(position)?.values() ?? []) if (holding.until <= wall) this.remove(holding);
    }
  }

  private remove(holding: Holding): void {
    const { position, author } = holding.item;
    const authors = this.keys.get(position);
    authors?.delete(author);
    if (authors?.size === 0) this.keys.delete(position);
    this.charge(holding, -1);
    this.onRemove(holding);
  }

  private fits(holding: Holding): boolean {
    const cost = this.costOf(holding);
    const { storeQuota, peerQuota } = this.quotas;
    if (cost === 0) return true;
    return this.used + cost <= storeQuota && payersOf(holding).every((id) => this.usage(id) + cost <= peerQuota);
  }

  private charge(holding: Holding, sign: 1 | -1): void {
    const change = sign * this.costOf(holding);
    this.used += change;
    for (const id of payersOf(holding)) {
      const usage = this.usage(id) + change;
      if (usage > 0) this.usedBy.set(id, usage);
      else this.usedBy.delete(id);
    }
  }

  private usage(id: string): number {
    return this.usedBy.get(id) ?? 0;
  }

  private costOf({ item }: Holding): number {
    return item.author === this.owner ? 0 : item.bytes.length + ENTRY_OVERHEAD;
  }
}

/** Keys are free, so the sender pays too; and the author does, or it could get more through each new sender. */
function payersOf({ item, sender }: Holding): string[] {
  return sender === item.author ? [sender] : [sender, item.author];
}
