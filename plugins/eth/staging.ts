import { equalBytes } from '@noble/curves/utils.js';
import type { Store, StoreWrite } from '../../src/core.js';
import { type RlpValue, rlp } from '../rlpx/index.js';
import { decodeHeader, type Header } from './header.js';
import { numberKey } from './stored-chain.js';

const PREFIX = 'v1/staged/';
const SPANS_KEY = 'v1/spans';
const PEAK_KEY = 'v1/peak';
const CLEAR_BATCH = 4096;
const SPAN = rlp.struct({ top: rlp.uint, bottom: rlp.uint });
const spansCodec = rlp(rlp.list(SPAN));
const peakCodec = rlp(rlp.uint);

/** Staged headers that link, each to the one below. */
type Span = RlpValue<typeof SPAN>;

/** Where a walk down the parent links has come to: the header that it needs next. */
export interface Wanted {
  readonly number: number;
  readonly hash: Uint8Array;
}

export function parentOf({ number, parentHash }: Header): Wanted {
  return { number: number - 1, hash: parentHash };
}

/**
 * Headers on their way from a target down to the chain. Each run of a sync leaves a span, so that a later one, with
 * the same target or a newer, can pass over it at the cost of two reads.
 */
export class Staging {
  /** The head's number before a reorganisation that has yet to reach it again, or else 0. */
  peak = 0;
  /** Highest first. They never overlap. */
  private spans: readonly Span[] = [];

  constructor(private readonly store: Store) {}

  async load(): Promise<void> {
    const stored = await this.store.get(SPANS_KEY);
    this.spans = stored ? spansCodec.decode(stored) : [];
    const peak = await this.store.get(PEAK_KEY);
    this.peak = peak ? peakCodec.decode(peak) : 0;
  }

  async setPeak(peak: number): Promise<void> {
    if (peak === this.peak) return;
    await this.store.write([{ key: PEAK_KEY, value: peak > 0 ? peakCodec.encode(peak) : undefined }]);
    this.peak = peak;
  }

  /** Only for a number within a span. */
  async get(number: number): Promise<Header> {
    return decodeHeader((await this.store.get(PREFIX + numberKey(number))) as Uint8Array);
  }

  /** Stages the next headers, highest first, of the walk that began at `top`. */
  async put(top: number, headers: readonly Header[]): Promise<void> {
    const bottom = headers.at(-1)?.number ?? top;
    const below = this.spans.filter((span) => span.bottom < bottom);
    const spans = [{ top, bottom }, ...below.map((span) => ({ ...span, top: Math.min(span.top, bottom - 1) }))];
    await this.write(
      spans,
      headers.map(({ number, encoded }) => ({ key: PREFIX + numberKey(number), value: encoded })),
    );
  }

  /** If `wanted` is staged, the lowest of its staged ancestors that is not below `floor`. */
  async descend(wanted: Wanted, floor: number): Promise<Header | undefined> {
    const span = this.spans.find(({ top, bottom }) => bottom <= wanted.number && wanted.number <= top);
    if (!span || !equalBytes((await this.get(wanted.number)).hash, wanted.hash)) return undefined;
    return this.get(Math.max(span.bottom, floor));
  }

  /** The highest staged number that is not above `number`, or 0. */
  highest(number: number): number {
    return Math.min(number, this.spans.find(({ bottom }) => bottom <= number)?.top ?? 0);
  }

  /** Lets go of headers, lowest first, that the chain now has. */
  async release(headers: readonly Header[]): Promise<void> {
    const last = headers.at(-1)?.number ?? 0;
    const above = this.spans.filter(({ top }) => top > last);
    await this.write(
      above.map(({ top, bottom }) => ({ top, bottom: Math.max(bottom, last + 1) })),
      headers.map(({ number }) => ({ key: PREFIX + numberKey(number), value: undefined })),
    );
  }

  /** Deletes what walks to other targets left behind. */
  async clear(): Promise<void> {
    let changes: StoreWrite[] = [];
    for await (const [key] of this.store.entries({ prefix: PREFIX })) {
      if (changes.push({ key, value: undefined }) < CLEAR_BATCH) continue;
      await this.write([], changes);
      changes = [];
    }
    await this.write([], changes);
  }

  private async write(spans: readonly Span[], changes: readonly StoreWrite[]): Promise<void> {
    await this.store.write([...changes, { key: SPANS_KEY, value: spansCodec.encode(spans) }]);
    this.spans = spans;
  }
}
