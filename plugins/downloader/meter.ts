/** What happened this many milliseconds ago counts about a third as much as what happens now. */
const MEMORY = 2000;

/** A recent rate. Bytes and time are summed apart, so replies that arrive in a clump do not inflate it. */
export class Meter {
  private bytes = 0;
  private time = 0;

  /** Bytes a millisecond, or 0 before the first sample. */
  get rate(): number {
    return this.rateAfter(0);
  }

  /** The rate once nothing has come for `silence` milliseconds. */
  rateAfter(silence: number): number {
    const kept = Math.exp(-silence / MEMORY);
    return (this.bytes * kept) / Math.max(this.time * kept + silence, 1);
  }

  record(bytes: number, time: number): void {
    const kept = Math.exp(-time / MEMORY);
    this.bytes = this.bytes * kept + bytes;
    this.time = this.time * kept + time;
  }
}
