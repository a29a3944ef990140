import {
  type Clock,
  type Peer,
  PeerbusError,
  type Priority,
  type RequestType,
  type Timer,
  type WaitOptions,
} from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import { Estimate, type Ticket } from './estimate.js';
import { costUnder, type Terms } from './terms.js';
import { BARRIERS, NAME } from './wire.js';

const DEFAULT_MAX_WAIT = 60_000;
/** The pause before a barrier that failed is sent again. */
const RETRY_DELAY = 1000;
/** A longer wait is taken in parts, since a timer cannot hold every delay that terms can ask for. */
const MAX_SLEEP = 3_600_000;
const FREE: Terms = Object.freeze({ buffer: 0, recharge: 0, costs: new Map() });

/** Options of `request` and `requestSoonest`. `timeout` runs from when the request leaves. */
export interface QuotaRequestOptions extends WaitOptions {
  /** How many items it asks for, as the server will count them. Needed if the type has a price per item. */
  readonly items?: number | undefined;
  /** How many milliseconds it may wait for budget before `TIMEOUT`. Default 60 s. */
  readonly maxWait?: number | undefined;
}

/** A request that waits for its turn. */
interface Waiter {
  readonly type: RequestType;
  readonly items: number | undefined;
  /** Zero until the terms are known. */
  cost: number;
  send(): void;
  fail(error: unknown): void;
}

/** This node's requests to one server. They leave in order, each once the estimate covers it. */
export class Line {
  /** Unknown until the peer's announcement has come. */
  terms: Terms | undefined;
  /** The requests that wait, for budget or for a reply. */
  load = 0;

  private estimate: Estimate | undefined;
  private readonly waiters = new Set<Waiter>();
  private waitingCost = 0;
  /** The lanes on which a request failed, with no word on whether it was charged. */
  private readonly doubtful = new Set<Priority>();
  private timer: Timer | undefined;
  private ended: PeerbusError | undefined;

  constructor(
    readonly peer: Peer,
    private readonly clock: Clock,
  ) {
    if (!peer.supports(NAME)) this.terms = FREE;
    peer.closed.then((reason) => {
      const details = { peer: peer.id, cause: reason };
      this.ended = new PeerbusError('PEER_CLOSED', `The link has ended (${reason.code}: ${reason.message})`, details);
      this.timer?.cancel();
      for (const waiter of this.waiters) waiter.fail(this.ended);
    });
  }

  /** The peer's announcement has come. */
  begin(terms: Terms, level: number): void {
    this.terms = terms;
    this.estimate = new Estimate(this.clock, { ...terms, level });
    for (const waiter of this.waiters) this.appraise(waiter, terms);
    this.advance();
  }

  /** The milliseconds that a request would wait, or `undefined` before the terms are known. Throws if it cannot go. */
  delayFor(type: RequestType, items: number | undefined): number | undefined {
    if (!this.terms) return undefined;
    const cost = costUnder(this.terms, type, items, this.peer.id);
    return cost > 0 && this.estimate ? this.estimate.delayFor(this.waitingCost + cost) : 0;
  }

  /** Takes its place in the line before it returns. */
  async request<T, R>(type: RequestType<T, R>, value: T, options: QuotaRequestOptions): Promise<R> {
    if (this.ended) throw this.ended;
    this.load++;
    try {
      return await this.enqueue(type, value, options);
    } finally {
      this.load--;
    }
  }

  private enqueue<T, R>(type: RequestType<T, R>, value: T, options: QuotaRequestOptions): Promise<R> {
    const { items, maxWait = DEFAULT_MAX_WAIT, timeout, signal } = options;
    return new Promise((resolve, reject) => {
      let timer: Timer | undefined;
      const leave = (): void => {
        if (this.waiters.delete(waiter)) this.waitingCost -= waiter.cost;
        timer?.cancel();
        signal?.removeEventListener('abort', abort);
      };
      const giveUp = (code: string, how: string, cause?: unknown): void => {
        waiter.fail(new PeerbusError(code, `The request ${quoted(type.name)} ${how}.`, { peer: this.peer.id, cause }));
        this.advance();
      };
      const abort = (): void => giveUp('ABORTED', 'was aborted while it waited for budget', signal?.reason);
      const waiter: Waiter = {
        type,
        items,
        cost: 0,
        send: () => {
          leave();
          resolve(this.send(type, value, waiter.cost, { timeout, signal }));
        },
        fail: (error) => {
          leave();
          reject(error);
        },
      };

      if (signal?.aborted) return abort();
      this.waiters.add(waiter);
      if (this.terms) this.appraise(waiter, this.terms);
      if (this.waiters.size === 1) this.advance();
      if (!this.waiters.has(waiter)) return;
      signal?.addEventListener('abort', abort);
      if (maxWait === Number.POSITIVE_INFINITY) return;
      const late = `got no budget within ${maxWait} ms. Ask less often, ask other peers, or pass a longer 'maxWait'`;
      timer = this.clock.after(maxWait, () => giveUp('TIMEOUT', late));
    });
  }

  /** What is free has nothing to wait for. */
  private appraise(waiter: Waiter, terms: Terms): void {
    try {
      waiter.cost = costUnder(terms, waiter.type, waiter.items, this.peer.id);
      this.waitingCost += waiter.cost;
      if (waiter.cost === 0) waiter.send();
    } catch (error) {
      waiter.fail(error);
    }
  }

  /** Sends what the estimate covers, and arranges to be called again when it may cover more. */
  private advance(): void {
    const { estimate } = this;
    if (!estimate || this.ended) return;
    let blocked: Waiter | undefined;
    for (const waiter of this.waiters) {
      blocked = estimate.level < waiter.cost ? waiter : undefined;
      if (blocked) break;
      waiter.send();
    }

    this.timer?.cancel();
    if (blocked && estimate.needsWord(blocked.cost)) {
      // Replies would do, but a slow handler would then cost the recharge of all the time that it takes.
      for (const lane of estimate.lanes()) this.ask(estimate, lane);
    } else if (blocked) {
      const delay = Math.min(MAX_SLEEP, Math.ceil(estimate.delayFor(blocked.cost)));
      this.timer = this.clock.after(delay, () => this.advance());
    }
    for (const lane of this.doubtful) this.ask(estimate, lane);
  }

  private send<T, R>(type: RequestType<T, R>, value: T, cost: number, options: WaitOptions): Promise<R> {
    const { peer, estimate } = this;
    if (cost === 0 || !estimate) return peer.request(type, value, options);
    const ticket = estimate.reserve(cost, type.priority);
    const before = peer.stats.messagesSent;
    const reply = peer.request(type, value, options);
    if (peer.stats.messagesSent === before) estimate.refund(ticket);
    else this.follow(estimate, ticket, reply);
    return reply;
  }

  private async follow(estimate: Estimate, ticket: Ticket, reply: Promise<unknown>): Promise<void> {
    try {
      await reply;
      estimate.settle(ticket);
    } catch {
      // It may still be on its way, or have been dropped uncharged. Only a barrier behind it can tell.
      this.doubtful.add(ticket.lane);
    }
    this.advance();
  }

  private async ask(estimate: Estimate, lane: Priority): Promise<void> {
    const { peer } = this;
    if (!peer.connected || !estimate.ask(lane)) return;
    this.doubtful.delete(lane);
    const conclude = (level: number | undefined): void => {
      estimate.answered(lane, level);
      this.advance();
    };
    try {
      const { level } = await peer.request(BARRIERS[lane], {}, { timeout: Number.POSITIVE_INFINITY });
      if ((level ?? 0) <= (this.terms?.buffer ?? 0)) conclude(level ?? 0);
      else peer.abort({ code: 'BAD_TERMS', message: 'A report of the level is above the buffer.' });
    } catch {
      this.doubtful.add(lane);
      if (peer.connected) this.clock.after(RETRY_DELAY, () => conclude(undefined));
    }
  }
}
