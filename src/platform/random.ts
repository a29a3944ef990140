/** Chance. It is cryptographically secure on a real node, and follows the seed under the simulator. */
export abstract class Random {
  /** `length` random bytes. */
  abstract bytes(length: number): Uint8Array;

  /** A uniform number from 0 up to, but not including, 1. */
  float(): number {
    let value = 0;
    for (const byte of this.bytes(6)) value = (value + byte) / 256;
    return value;
  }

  /** A uniform whole number from 0 up to, but not including, `bound`. */
  int(bound: number): number {
    return Math.floor(this.float() * bound);
  }

  /** `count` of the items, or all if there are fewer, in random order. Every choice is equally likely. */
  sample<T>(items: Iterable<T>, count: number = Number.POSITIVE_INFINITY): T[] {
    const pool = [...items];
    const size = Math.max(0, Math.min(count, pool.length));
    for (let index = 0; index < size; index++) {
      const pick = index + this.int(pool.length - index);
      [pool[index], pool[pick]] = [pool[pick] as T, pool[index] as T];
    }
    return pool.slice(0, size);
  }
}
