/** A set of chunks, kept as runs, so that a whole blob of any size is two numbers. */
export class ChunkSet {
  /** @param runs Rising pairs: the first of a run, and the one after its last. */
  constructor(readonly runs: number[] = []) {}

  /** A peer's runs, unless they are malformed. */
  static parse(runs: readonly number[]): ChunkSet | undefined {
    const rising = runs.every((bound, place) => bound > (runs[place - 1] ?? -1));
    return rising && runs.length % 2 === 0 ? new ChunkSet([...runs]) : undefined;
  }

  get isEmpty(): boolean {
    return this.runs.length === 0;
  }

  /** Whether it has all of the first `count`. */
  covers(count: number): boolean {
    return this.runs[0] === 0 && (this.runs[1] ?? 0) >= count;
  }

  has(index: number): boolean {
    return this.boundsUpTo(index) % 2 === 1;
  }

  add(index: number): void {
    const place = this.boundsUpTo(index);
    if (place % 2 === 1) return;
    const extendsEarlier = this.runs[place - 1] === index;
    const extendsLater = this.runs[place] === index + 1;
    if (extendsEarlier && extendsLater) this.runs.splice(place - 1, 2);
    else if (extendsEarlier) this.runs[place - 1] = index + 1;
    else if (extendsLater) this.runs[place] = index;
    else this.runs.splice(place, 0, index, index + 1);
  }

  private boundsUpTo(index: number): number {
    let [low, high] = [0, this.runs.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.runs[middle] ?? 0) <= index) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
