/** Each node has this many children, whose keys share a line of the processor's cache. */
const ARITY = 4;
const FIRST_CAPACITY = 1024;

/**
 * A heap of items by time, and then by order of adding. It sorts numbers alone, and each item stays in its slot: in a
 * large simulation the items are scattered over gigabytes, and to touch or move one would wait for memory.
 */
export class TimerHeap<T> {
  /** By slot. One that was dropped leaves a hole, until its time or a sweep. */
  private readonly items: (T | undefined)[] = [];
  private readonly freeSlots: number[] = [];
  /** By place in the heap: the time and the order side by side, and the slot. */
  private keys = new Float64Array(FIRST_CAPACITY * 2);
  private slots = new Int32Array(FIRST_CAPACITY);
  private length = 0;
  private added = 0;

  get first(): T | undefined {
    for (; this.length > 0; this.removeFirst()) {
      const item = this.items[this.slots[0] as number];
      if (item !== undefined) return item;
    }
    return undefined;
  }

  /** The time of what `first` gave. */
  get firstAt(): number {
    return this.keys[0] as number;
  }

  /** Returns the item's slot. */
  add(item: T, at: number): number {
    if (this.length === this.slots.length) this.makeRoom();
    const slot = this.freeSlots.pop() ?? this.items.length;
    this.items[slot] = item;
    this.rise(slot, at, this.added++, this.length++);
    return slot;
  }

  /** Does nothing if the item has left already. */
  drop(item: T, slot: number): void {
    if (this.items[slot] === item) this.items[slot] = undefined;
  }

  /** Removes what `first` gave. */
  removeFirst(): void {
    const { keys, slots } = this;
    this.items[slots[0] as number] = undefined;
    this.freeSlots.push(slots[0] as number);
    const last = --this.length;
    if (last === 0) return;
    // The gap sinks to a leaf, and the last item rises from there. It seldom has far to go.
    let gap = 0;
    for (let child = 1; child < last; child = gap * ARITY + 1) {
      let least = child;
      for (let next = child + 1; next < Math.min(child + ARITY, last); next++) {
        if (this.follows(least, keys[next * 2] as number, keys[next * 2 + 1] as number)) least = next;
      }
      this.move(least, gap);
      gap = least;
    }
    this.rise(slots[last] as number, keys[last * 2] as number, keys[last * 2 + 1] as number, gap);
  }

  /** Sweeps out the holes, and grows if that does not free half. */
  private makeRoom(): void {
    const { keys, slots } = this;
    this.length = 0;
    for (let place = 0; place < slots.length; place++) {
      const slot = slots[place] as number;
      if (this.items[slot] === undefined) this.freeSlots.push(slot);
      else this.rise(slot, keys[place * 2] as number, keys[place * 2 + 1] as number, this.length++);
    }
    if (this.length * 2 <= slots.length) return;
    this.keys = new Float64Array(keys.length * 2);
    this.keys.set(keys);
    this.slots = new Int32Array(slots.length * 2);
    this.slots.set(slots);
  }

  private rise(slot: number, at: number, order: number, start: number): void {
    let gap = start;
    while (gap > 0) {
      const parent = Math.floor((gap - 1) / ARITY);
      if (!this.follows(parent, at, order)) break;
      this.move(parent, gap);
      gap = parent;
    }
    this.slots[gap] = slot;
    this.keys[gap * 2] = at;
    this.keys[gap * 2 + 1] = order;
  }

  private follows(place: number, at: number, order: number): boolean {
    const own = this.keys[place * 2] as number;
    return own > at || (own === at && (this.keys[place * 2 + 1] as number) > order);
  }

  private move(from: number, to: number): void {
    this.slots[to] = this.slots[from] as number;
    this.keys[to * 2] = this.keys[from * 2] as number;
    this.keys[to * 2 + 1] = this.keys[from * 2 + 1] as number;
  }
}
