/** Each node has this many children, whose keys share a line of the processor's cache. */
const ARITY = 4;
const FIRST_CAPACITY = 1024;

/**
 * A heap of items by time, and then by order of adding. The keys lie in an array of their own, so that sorting touches
 * no item: in a large simulation those are scattered over gigabytes, and each touch would wait for memory.
 */
export class TimerHeap<T> {
  private items: T[] = [];
  /** The time and the order of each item, side by side. */
  private keys = new Float64Array(FIRST_CAPACITY * 2);
  private added = 0;

  get size(): number {
    return this.items.length;
  }

  get first(): T | undefined {
    return this.items[0];
  }

  /** The time of `first`. */
  get firstAt(): number {
    return this.keys[0] as number;
  }

  add(item: T, at: number): void {
    if (this.items.length * 2 === this.keys.length) {
      const larger = new Float64Array(this.keys.length * 2);
      larger.set(this.keys);
      this.keys = larger;
    }
    this.rise(item, at, this.added++, this.items.length);
  }

  removeFirst(): void {
    const { items, keys } = this;
    const last = items.pop() as T;
    const size = items.length;
    if (size === 0) return;
    // The gap sinks to a leaf, and the last item rises from there. It seldom has far to go.
    let gap = 0;
    for (let child = 1; child < size; child = gap * ARITY + 1) {
      let least = child;
      for (let next = child + 1; next < Math.min(child + ARITY, size); next++) {
        if (this.follows(least, keys[next * 2] as number, keys[next * 2 + 1] as number)) least = next;
      }
      this.move(least, gap);
      gap = least;
    }
    this.rise(last, keys[size * 2] as number, keys[size * 2 + 1] as number, gap);
  }

  /** Drops every item that fails the test. */
  retain(test: (item: T) => boolean): void {
    const { items, keys } = this;
    this.items = [];
    for (const [index, item] of items.entries()) {
      if (test(item)) this.rise(item, keys[index * 2] as number, keys[index * 2 + 1] as number, this.items.length);
    }
  }

  private rise(item: T, at: number, order: number, start: number): void {
    let gap = start;
    while (gap > 0) {
      const parent = Math.floor((gap - 1) / ARITY);
      if (!this.follows(parent, at, order)) break;
      this.move(parent, gap);
      gap = parent;
    }
    this.items[gap] = item;
    this.keys[gap * 2] = at;
    this.keys[gap * 2 + 1] = order;
  }

  private follows(index: number, at: number, order: number): boolean {
    const own = this.keys[index * 2] as number;
    return own > at || (own === at && (this.keys[index * 2 + 1] as number) > order);
  }

  private move(from: number, to: number): void {
    this.items[to] = this.items[from] as T;
    this.keys[to * 2] = this.keys[from * 2] as number;
    this.keys[to * 2 + 1] = this.keys[from * 2 + 1] as number;
  }
}
