import { sharedAbortController } from '#platform';
import type { Link, Signal } from '../connection/link.js';
import { Calls } from '../message/calls.js';
import type { Exchange, Services } from '../message/exchange.js';
import { Inbox } from '../message/inbox.js';
import { Outbox } from '../message/outbox.js';
import type { Timer } from '../platform/clock.js';
import { claimedAddresses } from './claimed-addresses.js';
import {
  type Cause,
  type DisconnectReason,
  disconnectReason,
  peerClosed,
  printableCause,
} from './disconnect-reason.js';
import { Drain } from './drain.js';
import { PeerbusError } from './errors.js';
import { type Held, Holds } from './holds.js';
import { Account, type Holder } from './memory.js';
import type { Peer } from './peer.js';
import { type Deferred, deferred, RESOLVED } from './promises.js';
import { SessionHost } from './session-host.js';
import type { Wait } from './wait.js';
import { shortId } from './wording.js';

/** How long a link that ended unconfirmed may take to tell the peer why. */
const LINGER = 1000;

/** `choosing` lasts until the pair has picked this link, and `admitting` until both ends' hooks agree. */
export type SessionState = 'choosing' | 'admitting' | 'open' | 'closing' | 'closed';

/** Whoever keeps the sessions. */
export interface SessionKeeper {
  readonly services: Services;
  /** The `Peer` that the application will see. */
  facade(session: Session): Peer;
  /** The peer has picked this link for the pair. */
  selected(session: Session): void;
  /** Takes one of `limits.maxPeers`, if there is one. */
  seat(session: Session): boolean;
  opened(session: Session): void;
  /** It has begun to close, or has ended. Either way its seat is free. */
  leaving(session: Session): void;
  ended(session: Session, reason: DisconnectReason): void;
  /** Its link is gone too. */
  released(session: Session): void;
}

/** One peer's life: from a proven key, through admission, to the end of the link. */
export class Session implements Exchange, Holder, Held {
  state: SessionState = 'choosing';
  admitted = false;
  /** Set once it has ended. */
  reason: DisconnectReason | undefined;
  readonly id: string;
  readonly services: Services;
  readonly counters = { messagesSent: 0, messagesReceived: 0, unhandled: 0, dropped: 0 };
  readonly account: Account;
  readonly peer: Peer;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly holds: Holds;
  /** Those that await an answer, if any do. */
  pings: Set<Wait<number, null>> | undefined;

  private lazyCalls: Calls | undefined;
  private controller: AbortController | undefined;
  private drain: Drain | undefined;
  private admitTimer: Timer | undefined;
  private claimed: readonly string[] | undefined;
  private greeting: Deferred<void> | undefined;
  private selected = false;
  /** The pair has picked this link, but its admission waits for the peer's greeting. */
  private admitDue = false;
  private vouched = false;
  /** By kind: the signals of a drain that the peer began while this end still waited to take up the link. */
  private earlyDrain: Map<string, Signal> | undefined;
  private agreed = { here: false, there: false };
  private admission: Deferred<void> | undefined = deferred();
  private ending: Deferred<DisconnectReason> | undefined;
  private release: Promise<void> = RESOLVED;

  constructor(
    readonly link: Link,
    private readonly keeper: SessionKeeper,
  ) {
    this.id = link.remote.id;
    this.services = keeper.services;
    this.account = new Account(this.services.memory, this);
    this.peer = keeper.facade(this);
    this.inbox = new Inbox(this);
    this.outbox = new Outbox(this);
    this.holds = new Holds(this, this.services.clock, !link.signal && link.direction === 'inbound');
    this.agreed.there = !link.signal;
  }

  /** Where the peer says that it can be dialed. */
  get addresses(): readonly string[] {
    this.claimed ??= claimedAddresses(this.link.remote.addresses, this.id);
    return this.claimed;
  }

  get calls(): Calls {
    this.lazyCalls ??= new Calls(this, this.outbox, this.inbox);
    return this.lazyCalls;
  }

  get signal(): AbortSignal {
    this.controller ??= sharedAbortController();
    if (this.reason) this.controller.abort(peerClosed(this.id, this.reason));
    return this.controller.signal;
  }

  /** Resolves when it has opened or ended, whichever comes first. */
  get settled(): Promise<void> {
    return this.admission?.promise ?? RESOLVED;
  }

  /** For a link that awaits its greeting: resolves when that has come, or the link has ended. */
  get greeted(): Promise<void> {
    this.greeting ??= deferred();
    return this.greeting.promise;
  }

  get closed(): Promise<DisconnectReason> {
    this.ending ??= deferred();
    if (this.reason) this.ending.resolve(this.reason);
    return this.ending.promise;
  }

  /** Resolves when it has ended, and its connection is gone too. */
  get released(): Promise<void> {
    return this.closed.then(() => this.release);
  }

  get buffered(): number {
    return this.link.buffered;
  }

  get queued(): number {
    const { link } = this;
    const beside = this.outbox.lane?.queued ?? 0;
    if (!link.features.priorities) return beside + link.queued('normal');
    return beside + link.queued('high') + link.queued('normal') + link.queued('low') + link.queued('reply');
  }

  get busy(): boolean {
    return this.inbox.busy || Boolean(this.lazyCalls?.busy) || this.buffered + this.queued > 0;
  }

  start(): void {
    const { admitTimeout } = this.services.limits;
    this.admitTimer = this.services.clock.after(admitTimeout, () => {
      this.abort({ code: 'TIMEOUT', message: `Admission took more than ${admitTimeout} ms (limits.admitTimeout).` });
    });
    this.link.start(new SessionHost(this));
  }

  /** Tells the listener now that this end agrees, for a node that has nothing to ask and a seat set aside. */
  vouch(): void {
    this.vouched = true;
    this.link.signal?.({ kind: 'admit' });
  }

  /** This link is the pair's one. Asks the plugins whether the peer may stay. */
  async admit(): Promise<void> {
    this.admitDue = Boolean(this.link.awaitsGreeting);
    if (this.admitDue) return;
    this.state = 'admitting';
    const wanted = (): boolean => this.state === 'admitting';
    // The hooks start first, so that a `peer.next` in one is there for a message that has already come.
    const verdict = this.vouched || this.services.hooks.admit(this.peer, wanted);
    if (wanted()) this.link.resume();
    // After `vouch` the peer's messages and even its goodbye may follow in the same read, so nothing is awaited.
    const agreed = verdict === true || (await verdict);
    if (!wanted()) return;

    if (!agreed) {
      this.abort({ code: 'REFUSED', message: 'An admit hook refused the peer.' });
    } else if (!this.keeper.seat(this)) {
      this.abort({ code: 'TOO_MANY_PEERS', message: 'The node is full (limits.maxPeers).' });
    } else {
      this.agreed.here = true;
      if (this.link.direction === 'outbound' && !this.vouched) this.link.signal?.({ kind: 'admit' });
      this.openIfAgreed();
    }
  }

  /** Lets messages flow, with no admission: for a node's link to itself. */
  open(): void {
    this.state = 'open';
    this.admitted = true;
    this.settle();
  }

  /** Ends it after delivering what was sent. */
  disconnect(cause: Cause): void {
    this.inbox.dispatcher.excuseCurrent();
    if (this.state === 'open') this.beginDrain(cause, false);
    else if (this.state !== 'closing') this.abort(cause);
  }

  /** Ends it now. */
  abort(cause: Cause): void {
    this.end(disconnectReason(cause, false, false));
  }

  stir(): void {
    this.holds.touch();
    this.drain?.checkSoon();
  }

  resume(): void {
    this.link.resume();
  }

  evict(): void {
    // A node has only one link to itself.
    if (this.id === this.link.localId) return;
    this.abort({
      code: 'MEMORY_LIMIT',
      message: 'The node was past limits.memory, and this peer was among its largest holders.',
    });
  }

  announceHold(held: boolean): void {
    if (!this.reason) this.link.signal?.({ kind: 'hold', held });
  }

  holdChanged(): void {
    this.services.reporter.events.emit('peerHold', this.peer);
  }

  expire(): void {
    this.disconnect({ code: 'IDLE', message: 'Neither end held the link, and it was idle.' });
  }

  onGreeted(): void {
    this.greeting?.resolve();
    if (this.admitDue) this.admit();
  }

  onMoved(): void {
    this.holds.touch();
    this.services.reporter.events.emit('peerMove', this.peer);
  }

  onSent(): void {
    this.outbox.sent();
    this.inbox.sent();
    this.drain?.checkSoon();
  }

  onLinkEnded(cause: Cause, remote: boolean): void {
    // The end of a link that was closing anyway keeps its first reason, unless messages were left unconfirmed.
    const expected = this.drain && (this.drain.isConfirmed || (remote && cause.code === this.drain.reason.code));
    if (this.drain && expected) this.end(this.drain.reason);
    else this.end(disconnectReason(printableCause(cause), remote, false));
  }

  onSignal(signal: Signal): void {
    if (this.reason) return;
    if (signal.kind === 'select') this.onSelect();
    else if (signal.kind === 'hold') this.holds.setRemote(signal.held);
    else if (signal.kind === 'cancel') this.inbox.cancel(signal.id);
    else if (signal.kind === 'addresses') this.claimed = claimedAddresses(signal.addresses, this.id);
    else if (signal.kind === 'notice') this.onNotice(printableCause(signal.cause));
    else if (this.isEarlyDrain(signal)) this.earlyDrain = (this.earlyDrain ?? new Map()).set(signal.kind, signal);
    else if (signal.kind === 'goodbye') this.onGoodbye(signal);
    else if (signal.kind === 'progress' && signal.done) this.drain?.onDone(signal.started);
    else if (signal.kind === 'admit') {
      this.agreed.there = true;
      this.openIfAgreed();
    }
  }

  /** The listener agrees last, so that it lists the dialer by the time that `connect` resolves. */
  private openIfAgreed(): void {
    if (this.state !== 'admitting' || !this.agreed.here || !this.agreed.there) return;
    if (this.link.direction === 'inbound') this.link.signal?.({ kind: 'admit' });
    this.open();
    this.holds.watch(true);
    this.keeper.opened(this);
    this.inbox.admit();
    for (const signal of this.earlyDrain?.values() ?? []) this.onSignal(signal);
    this.earlyDrain = undefined;
  }

  /** After `vouch` the link is open for the peer as soon as it has picked it, though this end may wait for a rival. */
  private isEarlyDrain({ kind }: Signal): boolean {
    return (
      this.state === 'choosing' && this.vouched && this.agreed.there && (kind === 'goodbye' || kind === 'progress')
    );
  }

  private settle(): void {
    this.admitTimer?.cancel();
    this.admission?.resolve();
    this.greeting?.resolve();
    this.admitTimer = this.admission = this.greeting = undefined;
  }

  /** The keeper may have to wait before it acts, so a peer that repeats itself must not make it wait twice. */
  private onSelect(): void {
    if (this.selected) return;
    this.selected = true;
    this.keeper.selected(this);
  }

  private onNotice({ code, message }: Cause): void {
    const error = new PeerbusError(code, `${shortId(this.id)} dropped a message: ${message}`, { peer: this.id });
    this.services.reporter.warnUnsent(error);
  }

  private onGoodbye(goodbye: Extract<Signal, { kind: 'goodbye' }>): void {
    const cause = printableCause(goodbye.cause);
    if (this.state === 'open') this.beginDrain(cause, true);
    if (this.drain) this.drain.onGoodbye(goodbye);
    else this.end(disconnectReason(cause, true, false));
  }

  private beginDrain(cause: Cause, remote: boolean): void {
    this.outbox.lane?.finish();
    this.state = 'closing';
    this.outbox.closed = peerClosed(this.id, cause);
    this.holds.watch(false);
    this.keeper.leaving(this);
    this.drain = new Drain(this, this.inbox, cause, remote, this.outbox.count, (reason) => this.end(reason));
  }

  private end(reason: DisconnectReason): void {
    if (this.reason) return;
    this.reason = reason;
    this.state = 'closed';
    this.drain?.stop();
    this.holds.watch(false);
    this.account.close();
    const allSent = this.drain !== undefined && this.link.flushed;
    this.release = this.closeLink(reason);

    const error = peerClosed(this.id, reason);
    this.outbox.end(error, allSent);
    this.inbox.end(error);
    this.lazyCalls?.end(error);
    for (const ping of this.pings ?? []) ping.reject(error);
    this.pings = undefined;
    this.controller?.abort(error);
    this.keeper.leaving(this);
    this.keeper.ended(this, reason);
    this.settle();
    this.ending?.resolve(reason);
  }

  private async closeLink(reason: DisconnectReason): Promise<void> {
    const { clock, limits } = this.services;
    const linger = reason.drained ? limits.closeTimeout : Math.min(LINGER, limits.closeTimeout);
    const timer = clock.after(linger, () => this.link.destroy());
    await this.link.close(reason);
    timer.cancel();
    this.keeper.released(this);
  }
}
