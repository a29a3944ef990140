import { TokenBucket } from '../../src/core.js';

/** Budgets recharge this much faster than is announced, so that a client's clock may run fast. */
const GENEROSITY = 1.02;
/** Covers what rounding loses of a level. */
const TOLERANCE = 0.001;

/** The budgets of a server's clients. One that has left is remembered until its budget is full again. */
export class Ledger {
  /** In the order in which they left. */
  private readonly absent = new Map<string, TokenBucket>();

  constructor(
    private readonly clock: { now(): number },
    private readonly settings: { buffer: number; recharge: number; maxRemembered: number },
  ) {}

  /** The budget of a client that has connected. */
  open(id: string): TokenBucket {
    const { buffer, recharge } = this.settings;
    const budget =
      this.absent.get(id) ?? new TokenBucket(this.clock, { burst: buffer, perSecond: recharge * GENEROSITY });
    this.absent.delete(id);
    return budget;
  }

  close(id: string, budget: TokenBucket): void {
    if (!budget.isFull) this.absent.set(id, budget);
    for (const [oldest, { isFull }] of this.absent) {
      if (!isFull && this.absent.size <= this.settings.maxRemembered) break;
      this.absent.delete(oldest);
    }
  }
}

/** Takes `cost` from a budget, and returns whether it had that much. An overdraft empties it. */
export function charge(budget: TokenBucket, cost: number): boolean {
  const { level } = budget;
  const covered = cost <= level + TOLERANCE;
  budget.take(covered ? cost : level);
  return covered;
}

/** A budget's level, as its client is told. */
export function reportOf(budget: TokenBucket | undefined): number {
  return Math.max(0, Math.floor(budget?.level ?? 0));
}
