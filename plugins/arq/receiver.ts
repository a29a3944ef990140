import { WINDOW } from './limits.js';

/** Puts segments back in order, and holds them until they are read. They are numbered from 0. */
export class Receiver {
  /** Every segment before this one has arrived. */
  next = 0;
  /** No segment from this one on has arrived. */
  horizon = 0;
  /** How many segments it takes, counting from the first that is unread. */
  span = WINDOW;

  private readonly held = new Map<number, Uint8Array>();
  private unread = 0;
  private last = Number.POSITIVE_INFINITY;

  /** How many segments it will take, counting from `next`. */
  get room(): number {
    return Math.max(0, this.unread + this.span - this.next);
  }

  /** How many segments it holds. */
  get size(): number {
    return this.held.size;
  }

  /** Whether the whole stream has arrived. */
  get ended(): boolean {
    return this.next > this.last;
  }

  has(seq: number): boolean {
    return seq < this.next || this.held.has(seq);
  }

  /** Ignores a duplicate, and a segment for which there is no room. */
  put(seq: number, payload: Uint8Array, isLast: boolean): void {
    if (this.has(seq) || seq >= this.next + this.room || seq > this.last) return;
    if (isLast) this.last = seq;
    this.held.set(seq, payload);
    this.horizon = Math.max(this.horizon, seq + 1);
    while (!this.ended && this.held.has(this.next)) this.next++;
  }

  /** Removes the next payload, if it has arrived. */
  read(): Uint8Array | undefined {
    if (this.unread === this.next) return undefined;
    const payload = this.held.get(this.unread);
    this.held.delete(this.unread++);
    return payload;
  }
}
