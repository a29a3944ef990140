/** A count of bytes with a limit. One peer's is part of the node's. */
export class Budget {
  used = 0;

  constructor(
    private readonly limit: number,
    private readonly whole?: Budget,
  ) {}

  /** Takes `size` bytes, if both it and the whole have them. */
  take(size: number): boolean {
    if (this.used + size > this.limit || this.whole?.take(size) === false) return false;
    this.used += size;
    return true;
  }

  give(size: number): void {
    this.used -= size;
    this.whole?.give(size);
  }
}
