import type { Clock } from '../../src/core.js';

/** With this many keys that have not yet recovered, a new one is refused. */
const MAX_KEYS = 1024;

/** Lets each key act `burst` times at once, and then once for each `gap` milliseconds. */
export class RateLimit {
  /** When each key will have its whole burst again. */
  private readonly restedAt = new Map<string, number>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly burst: number,
    private readonly gap: number,
  ) {}

  take(key: string): boolean {
    const now = this.clock.now();
    if (!this.restedAt.has(key) && !this.makeRoom(now)) return false;
    const debt = Math.max(0, (this.restedAt.get(key) ?? now) - now);
    if (debt > (this.burst - 1) * this.gap) return false;
    this.restedAt.set(key, now + debt + this.gap);
    return true;
  }

  private makeRoom(now: number): boolean {
    if (this.restedAt.size < MAX_KEYS) return true;
    for (const [key, restedAt] of this.restedAt) if (restedAt <= now) this.restedAt.delete(key);
    return this.restedAt.size < MAX_KEYS;
  }
}
