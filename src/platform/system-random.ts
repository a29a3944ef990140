import { randomBytes } from '#platform';
import { PeerbusError } from '../node/errors.js';
import { Random } from './random.js';

/** A call to the system's generator costs far more than its bytes, so small draws share one. */
const POOL_SIZE = 4096;
const FLOAT_SIZE = 6;

class SystemRandom extends Random {
  private pool: Uint8Array = new Uint8Array(0);
  private used = 0;

  bytes(length: number): Uint8Array {
    // A negative length would wind the pool back, and hand out the zeros of what was taken before.
    if (!Number.isInteger(length) || length < 0) {
      throw new PeerbusError('BAD_OPTION', `bytes() takes a whole number of 0 or more, not ${String(length)}.`);
    }
    if (length > POOL_SIZE / 8) return randomBytes(length);
    const start = this.take(length);
    const bytes = this.pool.slice(start, this.used);
    // They may become a key, of which the pool should keep no copy.
    this.pool.fill(0, start, this.used);
    return bytes;
  }

  override float(): number {
    let value = 0;
    for (let at = this.take(FLOAT_SIZE); at < this.used; at++) value = (value + (this.pool[at] ?? 0)) / 256;
    return value;
  }

  /** Reserves `length` bytes of the pool, and returns where they start. */
  private take(length: number): number {
    if (this.used + length > this.pool.length) {
      this.pool = randomBytes(POOL_SIZE);
      this.used = 0;
    }
    this.used += length;
    return this.used - length;
  }
}

/** The system's secure generator. */
export const systemRandom: Random = new SystemRandom();
