import type { Clock, Timer } from '../platform/clock.js';

/**
 * Times out many waits of one length with one timer. Most requests are answered at once, and setting and clearing a
 * timer for each would cost about as much as encrypting it.
 */
export class Deadlines {
  /** When each is due, by id. All have one length, so this is also their order. */
  private readonly due = new Map<number, number>();
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly length: number,
    private readonly expire: (id: number) => void,
  ) {}

  add(id: number): void {
    this.due.set(id, this.clock.now() + this.length);
    this.timer ??= this.clock.after(this.length, () => this.review());
  }

  remove(id: number): void {
    this.due.delete(id);
  }

  /** Ends the timer if no wait needs it. Otherwise it outlasts those that it was set for. */
  rest(): void {
    if (this.due.size > 0) return;
    this.timer?.cancel();
    this.timer = undefined;
  }

  private review(): void {
    for (const [id, at] of this.due) {
      const left = at - this.clock.now();
      if (left > 0) {
        this.timer = this.clock.after(left, () => this.review());
        return;
      }
      this.due.delete(id);
      this.expire(id);
    }
    this.timer = undefined;
  }
}
