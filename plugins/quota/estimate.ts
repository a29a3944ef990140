import { type Priority, TokenBucket } from '../../src/core.js';

/** A request that was sent, and that the server may not have charged yet. */
export interface Ticket {
  readonly cost: number;
  readonly lane: Priority;
}

/** A question for the level, on its way. */
interface Barrier {
  /** The tickets that went before it on its lane, whose costs its answer therefore includes. */
  readonly covered: ReadonlySet<Ticket>;
  /** The costs that were settled meanwhile, and that its answer may lack. */
  missed: number;
}

/**
 * A lower bound on the budget that a server keeps for this node, however the network delays requests.
 *
 * A server's bucket earns nothing while it is full. So a cost is only set aside when its request leaves, and is taken
 * from the bucket, to be earned back, once the server is known to have charged it.
 */
export class Estimate {
  private readonly settled: TokenBucket;
  private readonly tickets = new Set<Ticket>();
  private readonly barriers = new Map<Priority, Barrier>();
  private pending = 0;

  constructor(clock: { now(): number }, terms: { buffer: number; recharge: number; level: number }) {
    this.settled = new TokenBucket(clock, { burst: terms.buffer, perSecond: terms.recharge }, terms.level);
  }

  /** What may be spent now. */
  get level(): number {
    return this.settled.level - this.pending;
  }

  /** The milliseconds until `cost` has been earned, if the server's word comes in time. */
  delayFor(cost: number): number {
    return Math.max(0, ((cost - this.level) * 1000) / this.settled.rate.perSecond);
  }

  /** Whether time alone will never make room for `cost`. */
  needsWord(cost: number): boolean {
    return this.pending + cost > this.settled.rate.burst;
  }

  /** The lanes that have a ticket. */
  lanes(): Set<Priority> {
    return new Set(Array.from(this.tickets, ({ lane }) => lane));
  }

  reserve(cost: number, lane: Priority): Ticket {
    const ticket = { cost, lane };
    this.tickets.add(ticket);
    this.pending += cost;
    return ticket;
  }

  /** The request never left. Returns whether the ticket was still open. */
  refund(ticket: Ticket): boolean {
    const open = this.tickets.delete(ticket);
    if (open) this.pending -= ticket.cost;
    return open;
  }

  /** The server has charged the request, or never will. */
  settle(ticket: Ticket): void {
    if (!this.refund(ticket)) return;
    this.settled.take(ticket.cost);
    for (const barrier of this.barriers.values()) if (!barrier.covered.has(ticket)) barrier.missed += ticket.cost;
  }

  /** Notes that a barrier leaves on `lane` now. Returns `false` if one is on its way there already. */
  ask(lane: Priority): boolean {
    if (this.barriers.has(lane)) return false;
    const covered = new Set([...this.tickets].filter((ticket) => ticket.lane === lane));
    this.barriers.set(lane, { covered, missed: 0 });
    return true;
  }

  /** The barrier on `lane` has returned with the server's level, or has failed. */
  answered(lane: Priority, level: number | undefined): void {
    const barrier = this.barriers.get(lane);
    this.barriers.delete(lane);
    if (!barrier || level === undefined) return;
    for (const ticket of barrier.covered) this.settle(ticket);
    // Both are lower bounds, so the higher holds. This gives back what was never charged.
    this.settled.give(Math.max(0, level - barrier.missed - this.settled.level));
  }
}
