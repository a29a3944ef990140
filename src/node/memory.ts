import type { LinkBudget } from '../connection/link.js';
import type { Clock, Timer } from '../platform/clock.js';
import type { Limits } from './limits.js';

/** A peer that holds no more than this keeps its credit when memory is short, so that a hog starves nobody. */
export const MODEST_HOLDING = 256 * 1024;
/** How often a node that is over its limit checks whether stopping credit has been enough. */
const CHECK_INTERVAL = 1000;
/** It has been enough if the excess has shrunk to this share of what it was. */
const RECOVERY = 0.75;
/** Replies and inflated data need no credit, and a second of them can be gigabytes. Past this share, nothing waits. */
const CEILING = 1.25;

/** Whose bytes an account counts. */
export interface Holder {
  /** What its link holds, shared payloads aside. */
  readonly buffered: number;
  /** What waits to be sent to it, shared payloads included. */
  readonly queued: number;
  /** Credit may flow again. */
  resume(): void;
  /** It holds the most, and must go. It closes its account before it returns, unless it is the node itself. */
  evict(): void;
}

/** Counts what all peers make the node hold. Past `limits.memory` credit stops, and then the largest holder goes. */
export class MemoryPool {
  readonly accounts = new Set<Account>();
  /** The sum of all windows' growth: what peers could add without asking. */
  growth = 0;
  private total = 0;
  /** The part of the total in the hooks and handlers of peers who have gone. To drop others would not free it. */
  private orphaned = 0;
  private timer: Timer | undefined;
  private evictionDue = false;

  constructor(
    readonly limits: Limits,
    readonly clock: Clock,
  ) {}

  get exhausted(): boolean {
    return this.total > this.limits.memory;
  }

  get overrun(): boolean {
    return this.total > this.limits.memory * CEILING;
  }

  /** Whether windows may grow by `extra`. */
  canPromise(extra: number): boolean {
    return this.total + this.growth + extra <= this.limits.memory / 2;
  }

  /** Adds `bytes`, which may be negative, to the total. */
  charge(bytes: number): void {
    this.total += bytes;
    if (this.exhausted) {
      if (!this.timer) this.watch();
      if (bytes > 0 && this.overrun) this.evictSoon();
    } else if (this.timer) {
      this.timer.cancel();
      this.timer = undefined;
      this.clock.nextTurn(() => {
        for (const account of this.accounts) account.holder.resume();
      });
    }
  }

  /** As `charge`, for a peer that has gone. */
  chargeOrphan(bytes: number): void {
    this.orphaned += bytes;
    this.charge(bytes);
  }

  private get excess(): number {
    return this.total - this.orphaned - this.limits.memory;
  }

  private evictSoon(): void {
    if (this.evictionDue) return;
    this.evictionDue = true;
    this.clock.defer(() => {
      this.evictionDue = false;
      if (this.overrun) this.evict();
    });
  }

  private watch(): void {
    const { excess } = this;
    this.timer = this.clock.after(CHECK_INTERVAL, () => {
      if (this.excess > excess * RECOVERY) this.evict();
      if (this.exhausted) this.watch();
    });
  }

  private evict(): void {
    if (this.excess <= 0) return;
    const largestFirst = [...this.accounts].sort((a, b) => b.weight - a.weight);
    let spared = 0;
    for (const account of largestFirst) {
      if (this.excess <= spared) return;
      account.holder.evict();
      if (this.accounts.has(account)) spared += account.weight;
    }
  }
}

/** One peer's part of the pool. */
export class Account implements LinkBudget {
  private linkBytes = 0;
  private messageBytes = 0;
  /** What is in hooks and handlers, which run on when the link ends. */
  private handlerBytes = 0;
  private growth = 0;
  private closed = false;
  /** Runs while handlers outlast the link. */
  private orphanTimer: Timer | undefined;
  private writtenOff = false;

  constructor(
    private readonly pool: MemoryPool,
    readonly holder: Holder,
  ) {
    pool.accounts.add(this);
  }

  get open(): boolean {
    return !this.pool.exhausted || this.linkBytes + this.messageBytes <= MODEST_HOLDING;
  }

  /** Whether it may hold more messages: within `limits.receiveBuffer`, on a node that is within `limits.memory`. */
  get roomy(): boolean {
    return this.messageBytes + this.growth < this.pool.limits.receiveBuffer && !this.pool.exhausted;
  }

  /** How much dropping it might free. */
  get weight(): number {
    return this.messageBytes + Math.max(this.linkBytes, this.holder.queued);
  }

  /** Counts received messages that wait or run. `bytes` is negative when they finish. */
  hold(bytes: number): void {
    if (this.closed) return;
    this.messageBytes += bytes;
    this.pool.charge(bytes);
  }

  /** Says that bytes have entered a hook or handler, or left it if `bytes` is negative. */
  handle(bytes: number): void {
    this.handlerBytes += bytes;
    if (this.closed) this.orphan(bytes);
  }

  /** Whether it would be more than a modest holder with `extra` bytes of messages. */
  isImmodestWith(extra: number): boolean {
    return this.messageBytes + extra > MODEST_HOLDING;
  }

  update(): void {
    if (this.closed) return;
    const change = this.holder.buffered - this.linkBytes;
    this.linkBytes += change;
    if (change !== 0) this.pool.charge(change);
  }

  /** One window may take a quarter of `receiveBuffer`, and all together half, which leaves the rest for handlers. */
  widen(size: number, extra: number): boolean {
    const { receiveBuffer } = this.pool.limits;
    const fits = size + extra <= receiveBuffer / 4 && this.growth + extra <= receiveBuffer / 2;
    if (!fits || this.closed || !this.pool.canPromise(extra)) return false;
    this.narrow(-extra);
    return true;
  }

  narrow(extra: number): void {
    if (this.closed) return;
    this.growth -= extra;
    this.pool.growth -= extra;
  }

  close(): void {
    this.narrow(this.growth);
    this.hold(-this.messageBytes - this.linkBytes);
    this.closed = true;
    this.pool.accounts.delete(this);
    if (this.handlerBytes > 0) this.orphan(this.handlerBytes);
  }

  /** Else a peer could shed its account by coming back. A handler that never ends must not be charged for ever. */
  private orphan(bytes: number): void {
    if (this.writtenOff) return;
    const { pool } = this;
    pool.chargeOrphan(bytes);
    if (this.handlerBytes === 0) {
      this.orphanTimer?.cancel();
      this.orphanTimer = undefined;
      return;
    }
    this.orphanTimer ??= pool.clock.after(pool.limits.stallTimeout, () => {
      this.writtenOff = true;
      pool.chargeOrphan(-this.handlerBytes);
    });
  }
}
