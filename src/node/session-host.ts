import type { Declaration, Failure, LinkBudget, LinkHost, LinkStream, Signal } from '../connection/link.js';
import type { Calls } from '../message/calls.js';
import type { Inbox } from '../message/inbox.js';
import type { Priority } from '../message/types.js';
import type { Cause } from './disconnect-reason.js';

/** The parts of a session that its link reaches. */
export interface Hosted {
  readonly state: string;
  readonly account: LinkBudget;
  readonly inbox: Inbox;
  readonly calls: Calls;
  onSignal(signal: Signal): void;
  onGreeted(): void;
  onMoved(): void;
  onSent(): void;
  onLinkEnded(cause: Cause, remote: boolean): void;
}

/** A session as its link sees it: each call goes to the part that it concerns. */
export class SessionHost implements LinkHost {
  constructor(private readonly session: Hosted) {}

  get budget(): LinkBudget {
    return this.session.account;
  }

  accepts(lane: Priority): boolean {
    return this.session.state !== 'choosing' && this.session.inbox.accepts(lane);
  }

  sizeLimit(type: Declaration): number {
    return this.session.inbox.sizeLimit(type.name);
  }

  message(lane: Priority, type: Declaration, id: number, bytes: Uint8Array): void {
    this.session.inbox.message(lane, type, id, bytes);
  }

  unreadable(type: Declaration, id: number, size: number): void {
    this.session.inbox.unreadable(type, id, size);
  }

  replyLimit(id: number): number {
    return this.session.calls.replyLimit(id);
  }

  reply(id: number, bytes: Uint8Array): void {
    this.session.calls.reply(id, bytes);
  }

  unreadableReply(id: number, size: number): void {
    this.session.calls.unreadableReply(id, size);
  }

  failure(id: number, failure: Failure): void {
    this.session.calls.failure(id, failure);
  }

  awaitedStream(id: number): Priority | undefined {
    return this.session.calls.awaitedStream(id);
  }

  stream(id: number, stream: LinkStream): void {
    this.session.calls.stream(id, stream);
  }

  signal(signal: Signal): void {
    this.session.onSignal(signal);
  }

  greeted(): void {
    this.session.onGreeted();
  }

  moved(): void {
    this.session.onMoved();
  }

  sent(): void {
    this.session.onSent();
  }

  ended(cause: Cause, remote: boolean): void {
    this.session.onLinkEnded(cause, remote);
  }
}
