import { concat } from '../../src/core.js';
import type { Budget } from './budget.js';
import { Layout } from './layout.js';
import { decodeBlock } from './raptor.js';
import { ReplayWindow } from './replay-window.js';
import type { Piece } from './wire.js';

/** What a symbol is charged, however short: it keeps its whole packet in memory. */
export const SYMBOL_COST = 2048;
const MAX_INDEX = 4095;
/** With this many symbols beyond its count, an honest block fails to decode about once in a million times. */
const MAX_EXTRA = 2;

interface Partial {
  readonly layout: Layout;
  /** A block's symbols by index, until it has been decoded. */
  readonly blocks: Map<number, Map<number, Uint8Array> | Uint8Array>;
  missing: number;
  cost: number;
  isFresh: boolean;
}

/** Puts one peer's split messages together. It holds only what has arrived, whatever size a symbol claims. */
export class Reassembly {
  private readonly partials = new Map<number, Partial>();
  private finished: ReplayWindow | undefined;

  constructor(
    private readonly maxSize: number,
    private readonly budget: Budget,
  ) {}

  get isEmpty(): boolean {
    return this.partials.size === 0;
  }

  isFinished(transfer: number): boolean {
    return this.finished?.has(transfer) ?? false;
  }

  /** The message is here, by whatever way. Returns whether that is news. */
  finish(transfer: number): boolean {
    this.discard(transfer);
    if (this.isFinished(transfer)) return false;
    this.finished ??= new ReplayWindow();
    this.finished.add(transfer);
    return true;
  }

  /** Returns the message that this symbol completes. One that is malformed, needless or over the budget is ignored. */
  add({ transfer, size, block, index, data }: Piece): Uint8Array | undefined {
    if (this.isFinished(transfer) || size > this.maxSize || index > MAX_INDEX) return undefined;
    const partial = this.partials.get(transfer) ?? begin(new Layout(size, data.length));
    const { layout, blocks } = partial;
    const fits = layout.isValid && size === layout.size && data.length === layout.symbolSize && block < layout.blocks;
    const symbols = blocks.get(block) ?? new Map<number, Uint8Array>();
    if (!fits || symbols instanceof Uint8Array || symbols.has(index) || !this.makeRoom(transfer)) return undefined;

    this.partials.set(transfer, partial);
    partial.cost += SYMBOL_COST;
    partial.isFresh = true;
    blocks.set(block, symbols.set(index, data));
    const count = layout.countOf(block);
    if (symbols.size < count) return undefined;

    const decoded = joinSource(symbols, count) ?? decodeBlock(symbols, layout.symbolSize, count);
    if (decoded) blocks.set(block, decoded);
    else if (symbols.size >= count + MAX_EXTRA) this.discard(transfer);
    if (!decoded || --partial.missing > 0) return undefined;
    this.finish(transfer);
    // No block is missing, so each is bytes.
    return concat(Array.from({ length: layout.blocks }, (_, each) => blocks.get(each) as Uint8Array)).subarray(0, size);
  }

  /** Discards the messages that have gained nothing since the last sweep. */
  sweep(): void {
    for (const [transfer, partial] of this.partials) {
      if (partial.isFresh) partial.isFresh = false;
      else this.discard(transfer);
    }
  }

  clear(): void {
    for (const transfer of this.partials.keys()) this.discard(transfer);
  }

  /** Takes the cost of one symbol, if need be from the peer's other messages, oldest first. */
  private makeRoom(transfer: number): boolean {
    if (this.budget.take(SYMBOL_COST)) return true;
    for (const other of this.partials.keys()) {
      if (other === transfer) continue;
      this.discard(other);
      return this.budget.take(SYMBOL_COST);
    }
    return false;
  }

  private discard(transfer: number): void {
    this.budget.give(this.partials.get(transfer)?.cost ?? 0);
    this.partials.delete(transfer);
  }
}

function begin(layout: Layout): Partial {
  return { layout, blocks: new Map(), missing: layout.blocks, cost: 0, isFresh: true };
}

/** The block, if none of its source symbols was lost. */
function joinSource(symbols: ReadonlyMap<number, Uint8Array>, count: number): Uint8Array | undefined {
  const source = Array.from({ length: count }, (_, index) => symbols.get(index));
  return source.every((data) => data !== undefined) ? concat(source) : undefined;
}
