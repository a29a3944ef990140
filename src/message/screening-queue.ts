import type { HookRunner } from '../plugin/hook-runner.js';
import type { Received } from './received.js';

/** What a screening queue needs of its inbox. */
export interface Screener {
  isBarred(message: Received): boolean;
  /** The message must wait, and so counts against its lane. */
  hold(message: Received): void;
  /** An async hook has the message, whether or not the link lasts. Returns what to give `takeBack` when it is done. */
  lend(message: Received): number;
  takeBack(cost: number): void;
  /** The message has passed all hooks, or been refused; and so have all before it. */
  screened(message: Received): void;
}

/**
 * Takes one lane's messages through `validate` and `receive`. Async hooks overlap, so that one slow check does not
 * set the pace, yet messages reach `receive`, and then their handlers, in the order that they came.
 */
export class ScreeningQueue {
  private messages: Received[] = [];
  /** How many of `messages`, from the front, have been through `validate` and offered to `receive`. */
  private offered = 0;
  private advancing = false;

  constructor(
    private readonly hooks: HookRunner,
    private readonly inbox: Screener,
  ) {}

  get isEmpty(): boolean {
    return this.messages.length === 0;
  }

  /** @param unknown Whether `receive` must not see it: it is early, and only its sender says that it may be. */
  push(message: Received, unknown: boolean): void {
    this.messages.push(message);
    const conclude = (valid: boolean): void => {
      if (valid) message.receipt?.onValid();
      message.phase = valid ? (unknown ? 'received' : 'valid') : 'refused';
      this.advance();
    };
    const verdict = this.hooks.validate(message);
    if (typeof verdict === 'boolean') conclude(verdict);
    else this.after(verdict, message, conclude);
    if (this.messages.at(-1) === message) this.inbox.hold(message);
  }

  /** Moves on whatever can. */
  advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    while (this.release() || this.offer());
    this.advancing = false;
  }

  /** Empties the queue, and returns what was in it. */
  dismiss(): Received[] {
    const { messages } = this;
    this.messages = [];
    this.offered = 0;
    return messages;
  }

  private release(): boolean {
    const message = this.messages[0];
    if (!message || this.offered === 0 || message.phase === 'receiving' || this.inbox.isBarred(message)) return false;
    this.messages.shift();
    this.offered--;
    this.inbox.screened(message);
    return true;
  }

  private offer(): boolean {
    const message = this.messages[this.offered];
    if (!message || message.phase === 'validating' || this.inbox.isBarred(message)) return false;
    this.offered++;
    if (message.phase !== 'valid') return true;

    const pending = this.hooks.receive(message);
    message.phase = pending ? 'receiving' : 'received';
    if (!pending) return true;
    this.after(pending, message, () => {
      message.phase = 'received';
      this.advance();
    });
    return true;
  }

  private after<T>(hook: Promise<T>, message: Received, next: (result: T) => void): void {
    const cost = this.inbox.lend(message);
    hook.then((result) => {
      this.inbox.takeBack(cost);
      next(result);
    });
  }
}
