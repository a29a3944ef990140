import type { Received, Recipient } from './received.js';

/** An inbox whose messages can wait at a turnstile. */
export interface Waiter extends Recipient {
  /** Whether something else holds this message back. If so, the inbox calls `advance` when that ends. */
  isBarred(message: Received): boolean;
  /** It is this message's turn. The inbox calls `leave` when its handlers have finished. */
  enter(message: Received): void;
}

/** Bounds how many messages of one type are handled at once. Peers take turns, and each keeps its own order. */
export class Turnstile {
  private running = 0;
  private advancing = false;
  /** A map keeps the order of insertion, so putting a line back sends it to the end. */
  private readonly lines = new Map<Waiter, { first: Received; last: Received }>();

  constructor(public limit: number) {}

  /** Takes a place if one is free and nobody of this inbox is ahead; else puts the message in line. */
  tryEnter(waiter: Waiter, message: Received): boolean {
    const line = this.lines.get(waiter);
    if (line) {
      line.last.nextAside = message;
      line.last = message;
    } else if (this.running < this.limit) {
      this.running++;
      return true;
    } else {
      this.lines.set(waiter, { first: message, last: message });
    }
    return false;
  }

  leave(): void {
    this.running--;
    this.advance();
  }

  /** Lets in whoever can go. */
  advance(): void {
    if (this.advancing) return;
    this.advancing = true;
    for (const [waiter, line] of this.lines) {
      if (this.running >= this.limit) break;
      const message = line.first;
      if (waiter.isBarred(message)) continue;
      this.lines.delete(waiter);
      if (message.nextAside) this.lines.set(waiter, { first: message.nextAside, last: line.last });
      message.nextAside = undefined;
      this.running++;
      waiter.enter(message);
    }
    this.advancing = false;
  }

  /** Removes an inbox's line, and returns what was in it. */
  dismiss(waiter: Waiter): Received[] {
    const messages: Received[] = [];
    for (let message = this.lines.get(waiter)?.first; message; message = message.nextAside) messages.push(message);
    this.lines.delete(waiter);
    return messages;
  }
}
