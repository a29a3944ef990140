import type { Result, Settings } from './job.js';
import type { Request, Source } from './source.js';

/** The weight of one value in the running ratio of real to expected size. */
const SCALE_GAIN = 1 / 16;

/** One item, from when it is read from the list until it is delivered. */
export interface Slot<Item, Value> {
  readonly index: number;
  readonly item: Item;
  /** Expected until it has a result, and then real. */
  size: number;
  readonly expectedSize: number;
  /** Those that ask for it and are not late: two at most. */
  requests: Request[];
  /** When each source said that it lacks it. */
  lackedBy: WeakMap<Source, number> | undefined;
  result: Result<Item, Value> | undefined;
}

/** A slot whose value has come. */
export type Filled<Item, Value> = Slot<Item, Value> & { result: Result<Item, Value> };

/** The slots for one request. */
export interface Batch<Item, Value> {
  readonly slots: Slot<Item, Value>[];
  bytes: number;
}

/** The items in hand, in the order of the list. It keeps what is asked for and held within the memory bound. */
export class Ledger<Item, Value> {
  /** The index of the next item to enter. */
  nextIndex = 0;
  /** The bytes of results that are not yet delivered. */
  held = 0;

  private readonly slots = new Set<Slot<Item, Value>>();
  /** How much larger values have been than expected. */
  private scale = 1;

  constructor(private readonly settings: Settings) {}

  get size(): number {
    return this.slots.size;
  }

  /** Everything before this index has been delivered. */
  get firstIndex(): number {
    const [first] = this.slots;
    return first?.index ?? this.nextIndex;
  }

  enter(item: Item, size: number): void {
    const index = this.nextIndex++;
    this.slots.add({ index, item, size, expectedSize: size, requests: [], lackedBy: undefined, result: undefined });
  }

  /**
   * The earliest empty slots that `suits` agrees to: at least one if the bound allows, and then up to `budget` bytes.
   * @param asked The bytes on their way. In order they do not matter, since every slot up to the last has its room.
   * @param suits Given the size that the batch would have with this slot.
   */
  pick(budget: number, asked: number, suits: (slot: Slot<Item, Value>, bytes: number) => boolean): Batch<Item, Value> {
    const { ordered, contiguous, maxBatch, maxBuffered } = this.settings;
    const batch: Batch<Item, Value> = { slots: [], bytes: 0 };
    let used = ordered ? 0 : this.held + asked;
    for (const slot of this.slots) {
      const size = slot.result ? slot.size : slot.size * this.scale;
      const last = batch.slots.at(-1);
      if (last && contiguous && slot.index !== last.index + 1) break;
      const chosen = !slot.result && suits(slot, batch.bytes + size);
      if (!chosen && !ordered) continue;
      if (used > 0 && used + size > maxBuffered) break;
      used += size;
      if (!chosen) continue;
      if (last && batch.bytes + size > budget) break;
      batch.bytes += size;
      if (batch.slots.push(slot) >= maxBatch) break;
    }
    return batch;
  }

  fill(slot: Slot<Item, Value>, result: Result<Item, Value>, size: number): void {
    this.scale += SCALE_GAIN * (size / slot.expectedSize - this.scale);
    slot.result = result;
    slot.size = size;
    this.held += size;
  }

  /** Makes the slots wanted again whose results `isBad` picks. */
  discard(isBad: (slot: Filled<Item, Value>) => boolean): void {
    for (const slot of this.slots) if (isFilled(slot) && isBad(slot)) this.empty(slot);
  }

  /** The slots that can be delivered now. */
  ready(): Filled<Item, Value>[] {
    const ready: Filled<Item, Value>[] = [];
    if (this.held === 0) return ready;
    for (const slot of this.slots) {
      if (isFilled(slot)) ready.push(slot);
      else if (this.settings.ordered) break;
    }
    return ready;
  }

  /** A delivered slot keeps its result, by which a second copy is known to be needless. */
  remove(slot: Filled<Item, Value>): void {
    this.slots.delete(slot);
    this.held -= slot.size;
  }

  private empty(slot: Slot<Item, Value>): void {
    this.held -= slot.size;
    slot.size = slot.expectedSize;
    slot.result = undefined;
  }
}

function isFilled<Item, Value>(slot: Slot<Item, Value>): slot is Filled<Item, Value> {
  return slot.result !== undefined;
}
