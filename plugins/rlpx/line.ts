/** What a queued message costs beyond its bytes, so that empty ones are bounded too. */
const ENTRY_COST = 64;

/** A first-in, first-out queue of messages, which knows their size. */
export class Line<T extends { readonly payload: Uint8Array }> {
  bytes = 0;
  private front: T[] = [];
  private back: T[] = [];

  push(entry: T): void {
    this.back.push(entry);
    this.bytes += entry.payload.length + ENTRY_COST;
  }

  shift(): T | undefined {
    if (this.front.length === 0) [this.front, this.back] = [this.back.reverse(), this.front];
    const entry = this.front.pop();
    if (entry) this.bytes -= entry.payload.length + ENTRY_COST;
    return entry;
  }
}
