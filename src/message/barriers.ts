import { ignore, RESOLVED } from '../node/promises.js';
import type { Received } from './received.js';

/** Holds back one peer's later messages: for `ctx.exclusive`, and for a moment after `peer.next` has taken one. */
export class Barriers {
  /** The orders of the messages that raised them. */
  private readonly orders: number[] = [];
  /** Exclusive work runs one piece at a time. */
  private tail: Promise<void> = RESOLVED;
  private holders = 0;
  private current: Received | undefined;

  constructor(private readonly onLifted: () => void) {}

  get any(): boolean {
    return this.orders.length > 0;
  }

  bars(message: Received): boolean {
    return this.orders.some((order) => order < message.order);
  }

  /** Bars every message after this order, until the returned function is called. */
  raise(order: number): () => void {
    this.orders.push(order);
    return () => {
      this.orders.splice(this.orders.indexOf(order), 1);
      this.onLifted();
    };
  }

  /** Runs `work` behind a barrier: at once if nothing else is exclusive, or if it is this message's own work. */
  exclusive<T>(message: Received, work: () => T | PromiseLike<T>): Promise<T> {
    const lift = this.raise(message.order);
    const run = async (): Promise<T> => {
      this.current = message;
      return work();
    };
    const before = this.tail;
    const result = this.holders++ === 0 || this.current === message ? run() : before.then(run);
    const done = result.then(ignore, ignore).then(() => {
      if (--this.holders === 0) this.current = undefined;
      lift();
    });
    this.tail = Promise.all([before, done]).then(ignore);
    return result;
  }
}
