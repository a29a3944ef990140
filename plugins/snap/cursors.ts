import type { Store } from '../../src/core.js';
import { rlp } from '../rlpx/index.js';
import type { Span } from './methods.js';
import { KEY_LENGTH } from './trie-node.js';

const PREFIX = 'v1/spans/';
const KEY_SPACE = 16n ** BigInt(KEY_LENGTH);
const codec = rlp(rlp.list(rlp.struct({ origin: rlp.text, limit: rlp.text })));

const numberOf = (key: string): bigint => BigInt(`0x${key}`);
const keyOf = (number: bigint): string => number.toString(16).padStart(KEY_LENGTH, '0');

/** What is left of a span after `key`, which is below its limit. */
export function after(key: string, { limit }: Span): Span {
  return { origin: keyOf(numberOf(key) + 1n), limit };
}

/** Cuts a span into `count` equal ones, unless it has too few keys. */
export function split(span: Span, count: number): Span[] {
  const start = numberOf(span.origin);
  const size = numberOf(span.limit) + 1n - start;
  if (size < count) return [span];
  const edge = (index: number): bigint => start + (size * BigInt(index)) / BigInt(count);
  return Array.from({ length: count }, (_, index) => ({
    origin: keyOf(edge(index)),
    limit: keyOf(edge(index + 1) - 1n),
  }));
}

/** The share of all keys that lies in these spans. */
export function shareOf(spans: Iterable<Span>): number {
  let keys = 0n;
  for (const { origin, limit } of spans) keys += numberOf(limit) + 1n - numberOf(origin);
  return Number(keys) / Number(KEY_SPACE);
}

/**
 * The spans of each trie that have yet to be fetched, whatever the root. They only save work: healing fetches all that
 * the state lacks, also where they are wrong.
 */
export class Cursors {
  constructor(private readonly store: Store) {}

  /** @param account Whose storage, or `undefined` for the trie of accounts. */
  async load(account: string | undefined): Promise<readonly Span[] | undefined> {
    const stored = await this.store.get(PREFIX + (account ?? ''));
    return stored && codec.decode(stored);
  }

  save(account: string | undefined, spans: Iterable<Span>): Promise<void> {
    return this.store.put(PREFIX + (account ?? ''), codec.encode([...spans]));
  }

  forget(account: string): Promise<void> {
    return this.store.delete(PREFIX + account);
  }
}
