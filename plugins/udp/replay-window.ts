/** How far behind the highest number another may still be new. */
export const WINDOW = 4096;

/** Remembers which numbers have been seen. One too far behind the highest counts as seen. */
export class ReplayWindow {
  highest = -1;
  private readonly bits = new Uint8Array(WINDOW / 8);

  has(number: number): boolean {
    if (number > this.highest) return false;
    const slot = number % WINDOW;
    return number <= this.highest - WINDOW || ((this.bits[slot >> 3] as number) & (1 << (slot & 7))) !== 0;
  }

  /** Notes a number that `has` denies. */
  add(number: number): void {
    if (number - this.highest >= WINDOW) this.bits.fill(0);
    else for (let skipped = this.highest + 1; skipped < number; skipped++) this.mark(skipped, 0);
    this.highest = Math.max(this.highest, number);
    this.mark(number, 1);
  }

  private mark(number: number, bit: 0 | 1): void {
    const slot = number % WINDOW;
    this.bits[slot >> 3] = ((this.bits[slot >> 3] as number) & ~(1 << (slot & 7))) | (bit << (slot & 7));
  }
}
