import { randomBytes } from '#platform';
import { Random } from './random.js';

/** A call to the system's generator costs far more than its bytes, so small draws share one. */
const POOL_SIZE = 1024;

class SystemRandom extends Random {
  private pool: Uint8Array = new Uint8Array(0);
  private used = 0;

  bytes(length: number): Uint8Array {
    if (length > POOL_SIZE / 8) return randomBytes(length);
    if (this.used + length > this.pool.length) {
      this.pool = randomBytes(POOL_SIZE);
      this.used = 0;
    }
    const start = this.used;
    this.used += length;
    const bytes = this.pool.slice(start, this.used);
    // They may become a key, of which the pool should keep no copy.
    this.pool.fill(0, start, this.used);
    return bytes;
  }
}

/** The system's secure generator. */
export const systemRandom: Random = new SystemRandom();
