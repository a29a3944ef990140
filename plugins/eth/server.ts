import { isChildOf } from './block.js';
import { type Body, bodySize } from './body.js';
import type { Chain } from './chain.js';
import type { Header } from './header.js';
import { type HeaderQuery, MAX_ITEMS } from './messages.js';
import { type Receipt, receiptsSize } from './receipt.js';

/** The most hashes of one request that are looked up, whether they are found or not. */
const MAX_LOOKUPS = 2 * MAX_ITEMS;

/** Answers requests from a chain. A reply ends with the item that takes it to `maxReplySize` bytes. */
export class Server {
  constructor(
    private readonly chain: Chain,
    private readonly maxReplySize: number,
  ) {}

  async headers({ start, limit, skip, reverse }: HeaderQuery): Promise<Header[]> {
    const headers: Header[] = [];
    let size = 0;
    while (headers.length < Math.min(limit, MAX_ITEMS) && size < this.maxReplySize) {
      const last = headers.at(-1);
      const header = await (last ? this.following(last, skip, reverse) : this.header(start));
      if (!header) break;
      headers.push(header);
      size += header.encoded.length;
    }
    return headers;
  }

  bodies(hashes: readonly Uint8Array[]): Promise<Body[]> {
    return this.gather(hashes, (hash) => this.chain.body?.(hash), bodySize);
  }

  receipts(hashes: readonly Uint8Array[]): Promise<(readonly Receipt[])[]> {
    return this.gather(hashes, (hash) => this.chain.receipts?.(hash), receiptsSize);
  }

  pooledTransactions(hashes: readonly Uint8Array[]): Promise<Uint8Array[]> {
    return this.gather(
      hashes,
      (hash) => this.chain.pooledTransaction?.(hash),
      ({ length }) => length,
    );
  }

  /**
   * Neighbours in a reply always link, even on a side chain or during a reorganisation. The asker may ban otherwise.
   */
  private async following(last: Header, skip: number, reverse: boolean): Promise<Header | undefined> {
    const header = await this.header(last.number + (reverse ? -1 : 1) * (skip + 1));
    if (!header || skip > 0) return header;
    if (reverse) return isChildOf(header, last) ? header : this.chain.header(last.parentHash);
    return isChildOf(last, header) ? header : undefined;
  }

  private async header(at: Uint8Array | number): Promise<Header | undefined> {
    return typeof at === 'number' && (at < 0 || !Number.isSafeInteger(at)) ? undefined : this.chain.header(at);
  }

  private async gather<T>(
    hashes: readonly Uint8Array[],
    find: (hash: Uint8Array) => T | undefined | PromiseLike<T | undefined>,
    sizeOf: (item: T) => number,
  ): Promise<T[]> {
    const items: T[] = [];
    let size = 0;
    for (const hash of hashes.slice(0, MAX_LOOKUPS)) {
      const item = await find(hash);
      if (!item) continue;
      size += sizeOf(item);
      if (items.push(item) === MAX_ITEMS || size >= this.maxReplySize) break;
    }
    return items;
  }
}
