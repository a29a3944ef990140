import type { Random } from '../../src/core.js';
import { Backoff, RecentMap } from '../primitives/index.js';
import type { Target } from './targets.js';

/** Past this many, the candidate that failed longest ago is forgotten. */
const CAPACITY = 1024;
const FIRST_DELAY = 5000;
const MAX_DELAY = 5 * 60_000;

/** Which candidates have failed, and when each may be tried again. */
export class DialHistory {
  private readonly entries = new RecentMap<string, { backoff: Backoff; retryAt: number }>(CAPACITY);

  constructor(private readonly random: Random) {}

  get size(): number {
    return this.entries.size;
  }

  allows(target: Target, now: number): boolean {
    return (this.entries.get(entryKey(target))?.retryAt ?? now) <= now;
  }

  /** Each time, the candidate must wait twice as long. */
  postpone(target: Target, now: number): void {
    const key = entryKey(target);
    const backoff = this.entries.get(key)?.backoff ?? new Backoff(this.random, FIRST_DELAY, MAX_DELAY);
    this.entries.set(key, { backoff, retryAt: now + backoff.next() });
  }

  forget(target: Target): void {
    this.entries.delete(entryKey(target));
  }
}

/** The addresses count too, or a false one would keep this node from the true owner of an id. */
export function entryKey({ id, addresses }: Target): string {
  return addresses.join(' ') || String(id);
}
