/** What the heap orders: by `at`, and then by `order`. It keeps `position`, which is -1 outside it. */
export interface HeapEntry {
  readonly at: number;
  readonly order: number;
  position: number;
}

/** A binary heap from which any entry can be removed, since most timers are cancelled and never fire. */
export class TimerHeap<T extends HeapEntry> {
  private readonly entries: T[] = [];

  get first(): T | undefined {
    return this.entries[0];
  }

  add(entry: T): void {
    this.rise(entry, this.entries.length);
  }

  remove(entry: T): void {
    const { position } = entry;
    if (position < 0) return;
    entry.position = -1;
    const last = this.entries.pop() as T;
    if (last !== entry) this.rise(last, this.sinkGap(position));
  }

  /** Moves a gap down to a leaf, and returns where it ends. */
  private sinkGap(start: number): number {
    const { entries } = this;
    let gap = start;
    for (let child = gap * 2 + 1; child < entries.length; child = gap * 2 + 1) {
      if (child + 1 < entries.length && precedes(entries[child + 1] as T, entries[child] as T)) child++;
      this.place(entries[child] as T, gap);
      gap = child;
    }
    return gap;
  }

  private rise(entry: T, start: number): void {
    let gap = start;
    while (gap > 0) {
      const above = (gap - 1) >> 1;
      const parent = this.entries[above] as T;
      if (!precedes(entry, parent)) break;
      this.place(parent, gap);
      gap = above;
    }
    this.place(entry, gap);
  }

  private place(entry: T, position: number): void {
    this.entries[position] = entry;
    entry.position = position;
  }
}

function precedes(a: HeapEntry, b: HeapEntry): boolean {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}
