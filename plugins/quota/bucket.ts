/** A level that rises at a steady rate to a ceiling. It may be drawn below zero. */
export class Bucket {
  private at: number;

  /** @param rate What it regains in a second. */
  constructor(
    private readonly clock: { now(): number },
    readonly ceiling: number,
    readonly rate: number,
    private stored: number = ceiling,
  ) {
    this.at = clock.now();
  }

  get level(): number {
    const now = this.clock.now();
    if (now > this.at) this.stored = Math.min(this.ceiling, this.stored + ((now - this.at) * this.rate) / 1000);
    this.at = now;
    return this.stored;
  }

  take(amount: number): void {
    this.stored = this.level - amount;
  }

  /** Lifts the level to `level`, if it is lower. */
  raise(level: number): void {
    this.stored = Math.min(this.ceiling, Math.max(this.level, level));
  }
}
