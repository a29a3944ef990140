/** An async list is read this far ahead of what has been taken. */
const READ_AHEAD = 256;

/** First in, first out, in constant time however long it grows. */
class Queue<Item> {
  private front: Item[] = [];
  private back: Item[] = [];

  get length(): number {
    return this.front.length + this.back.length;
  }

  push(item: Item): void {
    this.back.push(item);
  }

  shift(): Item[] {
    if (this.front.length === 0) [this.front, this.back] = [this.back.reverse(), this.front];
    return this.front.splice(-1);
  }
}

/** Who is told what an async list does. */
export interface FeedListener {
  wake(): void;
  fail(thrown: unknown): void;
}

/** The items that are still to be scheduled: those of the job's list, and those added since. */
export class Feed<Item> {
  /** How many items at the start of the list are passed over. */
  skip = 0;

  private readonly queue = new Queue<Item>();
  private readonly list: Iterator<Item> | undefined;
  private readonly asyncList: AsyncIterator<Item> | undefined;
  private read = 0;
  private added = 0;
  private reading = false;
  private listEnded = false;
  private closed = false;

  constructor(
    private readonly items: Iterable<Item> | AsyncIterable<Item>,
    private readonly listener: FeedListener,
  ) {
    if (Symbol.asyncIterator in Object(items)) {
      // Just tested, in a way that a string survives.
      this.asyncList = (items as AsyncIterable<Item>)[Symbol.asyncIterator]();
    } else {
      this.list = (items as Iterable<Item>)[Symbol.iterator]();
    }
  }

  get ended(): boolean {
    return this.listEnded && this.queue.length === 0;
  }

  get total(): number | undefined {
    if (this.listEnded) return this.read + this.added;
    return Array.isArray(this.items) ? this.items.length + this.added : undefined;
  }

  add(item: Item): void {
    this.added++;
    this.queue.push(item);
  }

  /** The next item, or none for now. It is in an array because an item may be `undefined`. */
  take(): Item[] {
    while (this.list && !this.listEnded) {
      const next = this.list.next();
      if (next.done) this.listEnded = true;
      else if (this.read++ >= this.skip) return [next.value];
    }
    if (this.asyncList && !this.reading) this.readOn(this.asyncList).catch((thrown) => this.listener.fail(thrown));
    return this.queue.shift();
  }

  /** Lets the list free what it holds. That is not awaited, since an async one may be waiting for ever. */
  close(): void {
    this.closed = true;
    if (this.listEnded) return;
    new Promise((resolve) => resolve((this.list ?? this.asyncList)?.return?.())).catch(() => {});
  }

  private async readOn(list: AsyncIterator<Item>): Promise<void> {
    this.reading = true;
    while (!this.closed && !this.listEnded && this.queue.length < READ_AHEAD) {
      const next = await list.next();
      if (next.done) this.listEnded = true;
      else if (this.read++ >= this.skip) this.queue.push(next.value);
      this.listener.wake();
    }
    this.reading = false;
  }
}
