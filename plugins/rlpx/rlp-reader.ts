/** The first byte of a string, and of a list, whose content is empty. */
export const STRING = 0x80;
export const LIST = 0xc0;
/** Content longer than this has its length in bytes of its own. */
export const MAX_SHORT = 55;

/** Steps through RLP in place. It takes the one canonical form only, and throws for all else. */
export class RlpReader {
  /** Where the next item starts. */
  at = 0;
  /** Where the list being read ends. */
  end: number;
  private itemsLeft: number;

  /** @param maxItems One byte can stand for an item, and each costs far more once decoded. */
  constructor(
    readonly bytes: Uint8Array,
    private readonly maxItems = Number.POSITIVE_INFINITY,
  ) {
    this.end = bytes.length;
    this.itemsLeft = maxItems;
  }

  get more(): boolean {
    return this.at < this.end;
  }

  get atList(): boolean {
    return this.more && (this.bytes[this.at] as number) >= LIST;
  }

  /** The content of a string, as a view. */
  string(): Uint8Array {
    if (this.atList) throw new Error('expected a string, but found a list');
    const end = this.open();
    return this.take(this.at, end);
  }

  /** A whole item, header included, as a view. What a list holds is not looked at. */
  raw(): Uint8Array {
    const start = this.at;
    return this.take(start, this.open());
  }

  /** Steps into a list. Returns what `leave` needs. */
  enter(): number {
    if (this.more && !this.atList) throw new Error('expected a list, but found a string');
    const outer = this.end;
    this.end = this.open();
    return outer;
  }

  /** Steps out of a list, past any items left in it. */
  leave(outer: number): void {
    while (this.more) this.at = this.open();
    this.end = outer;
  }

  private take(start: number, end: number): Uint8Array {
    this.at = end;
    return this.bytes.subarray(start, end);
  }

  /** Moves past a header, and returns where the item's content ends. */
  private open(): number {
    const { bytes } = this;
    if (!this.more) throw new Error('an item is missing');
    if (--this.itemsLeft < 0) throw new Error(`there are more than ${this.maxItems} items (maxItems)`);
    const first = bytes[this.at] as number;
    if (first < STRING) return this.at + 1;

    this.at++;
    let length = first - (first < LIST ? STRING : LIST);
    if (length > MAX_SHORT) length = this.longLength(length - MAX_SHORT);
    if (length > this.end - this.at) throw new Error('an item is cut short');
    if (first === STRING + 1 && (bytes[this.at] as number) < STRING) throw new Error('a small byte has a header');
    return this.at + length;
  }

  private longLength(size: number): number {
    if (size > this.end - this.at) throw new Error('an item is cut short');
    const padded = this.bytes[this.at] === 0;
    let length = 0;
    for (let left = size; left > 0; left--) length = length * 256 + (this.bytes[this.at++] as number);
    if (padded || length <= MAX_SHORT) throw new Error('a length is not in its shortest form');
    return length;
  }
}
