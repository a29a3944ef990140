import { PeerbusError } from '../../src/core.js';
import type { Target } from './target.js';

/** A ban on an id or on an IP. */
export interface Ban extends Target {
  /** When it ends, in milliseconds since 1970, or `Infinity`. */
  readonly until: number;
  readonly reason: string;
  /** The id whose score brought it about. A ban made by `ban()` has none. */
  readonly offender: string | undefined;
}

/** Why a ban ended: by `unban()`, by time, or to make room. */
export type UnbanCause = 'lifted' | 'expired' | 'evicted';

/**
 * The bans, in three pools of one capacity. Ids are free to mint, so a flood of them must push out neither the bans
 * on IPs nor the application's own.
 */
export class BanList {
  private readonly bans = new Map<string, Ban>();
  /** The targets of automatic bans, oldest first. */
  private automatic: Record<Ban['kind'], Set<string>> | undefined;

  constructor(
    private readonly capacity: number,
    private readonly onEnd: (ban: Ban, cause: UnbanCause) => void,
  ) {}

  get isEmpty(): boolean {
    return this.bans.size === 0;
  }

  /** The ban on `target`, which may have run out since the last `expire`. */
  get(target: string): Ban | undefined {
    return this.bans.get(target);
  }

  all(): Ban[] {
    return [...this.bans.values()];
  }

  /** Throws `TOO_MANY_BANS` if the application's pool has no place for `target`. */
  checkRoom(target: string, now: number): void {
    const replaces = this.bans.has(target) && this.bans.get(target)?.offender === undefined;
    if (replaces || this.manualCount < this.capacity) return;
    this.expire(now);
    if (this.manualCount < this.capacity) return;
    const problem = `ban() has made ${this.capacity} bans that are still in force`;
    throw new PeerbusError('TOO_MANY_BANS', `${problem}. Lift some, or raise the option maxBans of Validation.`);
  }

  /** Replaces any ban on the same target. */
  add(ban: Ban): void {
    this.forget(ban.target);
    this.bans.set(ban.target, ban);
    if (ban.offender === undefined) return;
    this.automatic ??= { id: new Set(), ip: new Set() };
    const pool = this.automatic[ban.kind].add(ban.target);
    if (pool.size <= this.capacity) return;
    const [oldest] = pool;
    if (oldest !== undefined) this.end(oldest, 'evicted');
  }

  end(target: string, cause: UnbanCause): void {
    const ban = this.bans.get(target);
    this.forget(target);
    if (ban) this.onEnd(ban, cause);
  }

  /** Ends the bans that have run out, and returns when the next one will. */
  expire(now: number): number {
    let next = Number.POSITIVE_INFINITY;
    for (const { target, until } of this.bans.values()) {
      if (until <= now) this.end(target, 'expired');
      else next = Math.min(next, until);
    }
    return next;
  }

  private get manualCount(): number {
    return this.bans.size - (this.automatic ? this.automatic.id.size + this.automatic.ip.size : 0);
  }

  private forget(target: string): void {
    this.bans.delete(target);
    this.automatic?.id.delete(target);
    this.automatic?.ip.delete(target);
  }
}
