/**
 * A set whose oldest item is cheap to find. A new iterator steps over every place that was emptied at the front, so
 * draining a plain set by its first item takes quadratic time.
 */
export class Queue<T extends object> extends Set<T> {
  /** Every item before it but `head` has been deleted, so it never runs out while there is one. */
  private cursor: Iterator<T, undefined> | undefined;
  private head: T | undefined;

  get first(): T | undefined {
    if (this.head || this.size === 0) return this.head;
    this.cursor ??= this.values();
    this.head = this.cursor.next().value;
    return this.head;
  }

  override delete(item: T): boolean {
    if (!super.delete(item)) return false;
    // An iterator that stands still while the set changes keeps all its earlier tables alive.
    if (item !== this.head) this.cursor = undefined;
    this.head = undefined;
    return true;
  }

  override clear(): void {
    super.clear();
    this.cursor = undefined;
    this.head = undefined;
  }
}
