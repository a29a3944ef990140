/** The least of the values seen lately: over the last span at least, and over no more than the last three. */
export class RecentMinimum {
  private current = Number.POSITIVE_INFINITY;
  private previous = Number.POSITIVE_INFINITY;
  private since = Number.NEGATIVE_INFINITY;

  /** Infinite until something is added. */
  get value(): number {
    return Math.min(this.current, this.previous);
  }

  add(value: number, now: number, span: number): void {
    const age = now - this.since;
    if (age <= span) {
      this.current = Math.min(this.current, value);
      return;
    }
    this.previous = age <= 2 * span ? this.current : Number.POSITIVE_INFINITY;
    this.current = value;
    this.since = now;
  }
}
