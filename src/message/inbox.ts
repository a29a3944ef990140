import type { Declaration } from '../connection/link.js';
import { coded, PeerbusError } from '../node/errors.js';
import { MODEST_HOLDING } from '../node/memory.js';
import type { Peer, WaitOptions } from '../node/peer.js';
import { deferred } from '../node/promises.js';
import type { Delivery, DeliveryOutcome } from '../node/seams.js';
import { Backlog } from './backlog.js';
import { Barriers } from './barriers.js';
import { Dispatcher } from './dispatcher.js';
import { sizeLimitOf, unreadable } from './encoding.js';
import type { Exchange } from './exchange.js';
import { Expectations } from './expectations.js';
import { Received } from './received.js';
import type { Registration, Route } from './router.js';
import { type Screener, ScreeningQueue } from './screening-queue.js';
import { recordMessage } from './traffic.js';
import type { Turnstile, Waiter } from './turnstile.js';
import type { Priority, Type, TypeName } from './types.js';

const HIGH_LANE = 0;
const DELIVERY_LANE = 3;

function laneOf(priority: Priority): number {
  if (priority === 'normal') return 1;
  return priority === 'high' ? HIGH_LANE : 2;
}

function reads(message: Received, type: Type): boolean {
  try {
    message.read(type);
    return true;
  } catch {
    // The dispatcher meets the same failure, and reports it.
    return false;
  }
}

/**
 * The way in from one peer. A message passes admission, the hooks, any `peer.next` and its type's turnstile, and then
 * reaches its handlers. Where none of those has it wait, all of that happens within the call that brought it, and
 * the parts that keep waiting messages are never made.
 */
export class Inbox implements Waiter, Screener {
  readonly dispatcher: Dispatcher;
  /** How many of the link's messages have reached a handler or been dropped. */
  started = 0;

  private order = 0;
  private ended: PeerbusError | undefined;
  /** Whether a lane has been told to wait. */
  private withheld = false;
  /** Whether a request that had left its lane has been told to wait for room for its reply. */
  private awaitsReplyRoom = false;
  private backlog: Backlog | undefined;
  private barriers: Barriers | undefined;
  private expectations: Expectations | undefined;
  private queues: (ScreeningQueue | undefined)[] | undefined;
  /** By lane: a message that came before admission. Its lane waits behind it. */
  private parked: (Received | undefined)[] | undefined;
  /** Where its messages wait aside. */
  private aside: Map<Received, Route> | undefined;
  private turnstiles: Set<Turnstile> | undefined;

  constructor(private readonly exchange: Exchange) {
    this.dispatcher = new Dispatcher(exchange);
  }

  get peer(): Peer {
    return this.exchange.peer;
  }

  get signal(): AbortSignal {
    return this.exchange.signal;
  }

  /** Whether a handler, a stream or a `peer.next` is at work. */
  get busy(): boolean {
    return Boolean(this.backlog?.busy || this.expectations?.busy) || this.dispatcher.responder.hasStreams;
  }

  /** The high lane has room of its own, or the replies that a pacer holds back would shut it too. */
  private repliesBlock(lane: number): boolean {
    const { link, services } = this.exchange;
    const queued = link.queued('reply');
    if (queued > MODEST_HOLDING && services.memory.exhausted) return true;
    return queued >= services.limits.sendBuffer * (lane === HIGH_LANE ? 2 : 1);
  }

  /** Whether a lane may hand over another message. A peer that leaves its replies unread gets no more work done. */
  accepts(priority: Priority): boolean {
    const lane = laneOf(priority);
    const full = this.backlog?.hasRoom(lane) === false || this.repliesBlock(lane);
    if (!full && !this.barriers?.any && !this.parked?.[lane]) return true;
    this.withheld = true;
    return false;
  }

  /** Asks the link to try again, if a lane was told to wait. */
  resume(): void {
    if (!this.withheld || this.ended) return;
    this.withheld = false;
    this.exchange.link.resume();
  }

  /** The link has sent something, so there may be room for more replies. */
  sent(): void {
    if (this.awaitsReplyRoom && !this.repliesBlock(HIGH_LANE)) {
      this.awaitsReplyRoom = false;
      this.advance();
    }
    this.resume();
  }

  sizeLimit(name: TypeName): number {
    return sizeLimitOf(this.typeOf(name), this.exchange.services.limits);
  }

  message(priority: Priority, type: Declaration, id: number, bytes: Uint8Array): void {
    recordMessage(this.exchange, 'in', type, bytes);
    if (type.kind !== 'message' && this.backlog?.wasCancelled(id)) {
      this.started++;
    } else {
      const message = new Received(this, type, id, bytes, laneOf(priority), ++this.order);
      if (this.exchange.admitted) this.screen(message, false);
      else this.screenEarly(message);
    }
    this.exchange.stir();
  }

  unreadable(type: Declaration, id: number, size: number): void {
    this.started++;
    this.exchange.counters.messagesReceived++;
    this.dispatcher.responder.dropped(type, id, unreadable(type, size, this.sizeLimit(type.name), this.peer.id));
    this.exchange.stir();
  }

  /** Takes a message that a plugin carried, or else one from a datagram lane. */
  deliver(
    { origin, vouched, channel, name, codec, bytes, onValid }: Delivery,
    carried: boolean,
  ): Promise<DeliveryOutcome> {
    const { promise, resolve, reject } = deferred<DeliveryOutcome>();
    const description = { name, kind: 'message', codec, replyCodec: '', admission: false } as const;
    const message = new Received(this, description, 0, bytes, DELIVERY_LANE, ++this.order);
    message.origin = origin;
    message.channel = channel;
    message.vouched = vouched === true || origin === this.peer.id;
    message.early = !this.exchange.admitted;
    message.receipt = { carried, resolve, reject, onValid: () => onValid && this.tellValid(message, onValid) };

    const limit = this.sizeLimit(name);
    const refusal = message.early ? new PeerbusError('NOT_ADMITTED', 'A delivery needs an admitted peer.') : undefined;
    if (this.ended ?? refusal) reject(this.ended ?? refusal);
    else if (bytes.length > limit)
      this.dispatcher.drop(message, unreadable(message, bytes.length, limit, this.peer.id));
    else this.enqueue(message, false);
    return promise;
  }

  next(type: Type, options: WaitOptions | undefined): Promise<unknown> {
    if (this.ended) throw this.ended;
    return this.expecting().next(type, options);
  }

  /** A cancelled call holds up no drain, whether its handler runs on or it still waits for one. */
  cancel(id: number): void {
    const call = this.holding().cancel(id);
    if (!call) return;
    this.dispatcher.discharge(call);
    this.start(call);
  }

  /** Both ends have admitted each other, so what came early can go on. */
  admit(): void {
    // Each lane stays shut until its own message has gone ahead.
    for (const message of this.parked ?? []) {
      if (!message || !this.parked) continue;
      this.parked[message.lane] = undefined;
      this.screen(message, false);
    }
    this.parked = undefined;
    this.resume();
  }

  /** The link has ended. What has not reached a handler never will. */
  end(error: PeerbusError): void {
    this.ended = error;
    this.dispatcher.responder.ended = true;
    this.backlog?.end(error);
    this.expectations?.end(error);
    const inHooks = (this.queues ?? []).flatMap((queue) => queue?.dismiss() ?? []);
    const inLine = [...(this.turnstiles ?? [])].flatMap((turnstile) => turnstile.dismiss(this));
    for (const message of [...inHooks, ...inLine]) message.receipt?.reject(error);
    this.parked = this.aside = this.turnstiles = undefined;
  }

  exclusive<T>(message: Received, work: () => T | PromiseLike<T>): Promise<T> {
    return this.barring().exclusive(message, work);
  }

  isBarred(message: Received): boolean {
    if (this.barriers?.bars(message)) return true;
    if (message.kind === 'message' || !this.repliesBlock(message.lane)) return false;
    this.awaitsReplyRoom = true;
    return true;
  }

  hold(message: Received): void {
    this.holding().hold(message);
  }

  /** A hook or handler that runs on has the message. */
  lend(message: Received): number {
    this.hold(message);
    this.exchange.account.handle(message.cost);
    return message.cost;
  }

  takeBack(cost: number): void {
    this.exchange.account.handle(-cost);
  }

  screened(message: Received): void {
    const refused = message.phase === 'refused';
    const route = this.exchange.services.router.find(message.name);
    if (refused || message.stopped) {
      this.start(message);
      this.finish(message, this.dispatcher.decline(message, refused ? 'refused' : 'handled'));
    } else if (this.expectations && this.fulfil(message, this.expectations)) {
      this.start(message);
      this.finish(message, undefined);
    } else if (
      !route &&
      message.kind === 'message' &&
      message.description.admission &&
      this.expecting().keep(message)
    ) {
      this.start(message);
      this.finish(message, undefined);
    } else if (route && this.exchange.services.memory.overrun && this.evictFor(message, route.type)) {
      message.receipt?.reject(this.ended as PeerbusError);
    } else if (route?.turnstile?.tryEnter(this, message) === false) {
      this.setAside(message, route, route.turnstile);
    } else {
      this.run(message, route);
    }
  }

  enter(message: Received): void {
    const route = this.aside?.get(message);
    this.aside?.delete(message);
    this.holding().bringBack(message);
    this.run(message, route);
  }

  /** The local definition of a name, if there is one. */
  private typeOf(name: TypeName): Type | undefined {
    return this.expectations?.typeOf(name) ?? this.exchange.services.router.find(name)?.type;
  }

  private screenEarly(message: Received): void {
    const known = this.typeOf(message.name);
    if (known?.admission ?? message.description.admission) {
      message.early = true;
      this.screen(message, known === undefined);
      return;
    }
    this.parked ??= [];
    this.parked[message.lane] = message;
    this.hold(message);
  }

  private screen(message: Received, unknown: boolean): void {
    if (this.ended) return;
    const queued = this.queues?.[message.lane]?.isEmpty === false;
    if (this.exchange.services.hooks.screens || queued || this.barriers?.any) {
      this.enqueue(message, unknown);
    } else {
      this.screened(message);
    }
  }

  private enqueue(message: Received, unknown: boolean): void {
    const isEvicted = this.exchange.services.memory.overrun && this.evictFor(message, undefined);
    if (isEvicted) message.receipt?.reject(this.ended as PeerbusError);
    else this.queueOf(message.lane).push(message, unknown);
  }

  /** Gives the message to a `peer.next`, if one waits for it. */
  private fulfil(message: Received, expectations: Expectations): boolean {
    const wait = expectations.claim(message);
    if (!wait) return false;
    // Its caller must get the chance to call `next` again before the following message is dispatched.
    this.exchange.services.clock.defer(this.barring().raise(message.order));
    try {
      wait.resolve(message.read(wait.subject.type));
      message.receipt?.resolve('handled');
    } catch (thrown) {
      wait.reject(this.dispatcher.drop(message, thrown));
    }
    return true;
  }

  /**
   * What a hook or handler keeps cannot be taken back, so a node that is far past its memory drops the peer before it
   * hands over more than a modest amount. Returns whether that has ended the link.
   * @param type What to weigh its value as. Nothing is decoded for the hooks, which may refuse it unread.
   */
  private evictFor(message: Received, type: Type | undefined): boolean {
    const { account } = this.exchange;
    const bytes = message.cost > 0 ? 0 : message.bytes.length;
    const weigh = (): number => (type && !message.weighed && reads(message, type) && message.footprint()) || 0;
    if (account.isImmodestWith(bytes) || account.isImmodestWith(bytes + weigh())) account.holder.evict();
    return this.ended !== undefined;
  }

  private setAside(message: Received, route: Route, turnstile: Turnstile): void {
    this.aside ??= new Map();
    this.aside.set(message, route);
    this.turnstiles ??= new Set();
    this.turnstiles.add(turnstile);
    this.holding().setAside(message);
    this.resume();
  }

  private run(message: Received, route: Route | undefined): void {
    const turnstile = route?.turnstile;
    this.start(message);
    const pending = this.dispatch(message, route?.handlers ?? []);
    this.finish(message, pending);
    if (!turnstile) return;
    if (pending) pending.then(() => turnstile.leave());
    else turnstile.leave();
  }

  /** A stream may last for hours. `limits.maxStreams` bounds those, so its handler takes no place on the lane. */
  private dispatch(message: Received, handlers: readonly Registration[]): Promise<unknown> | undefined {
    if (message.kind !== 'stream') return this.dispatcher.run(message, handlers);
    const backlog = this.holding();
    backlog.setAside(message);
    const pending = this.dispatcher.run(message, handlers);
    this.resume();
    if (pending) return pending.then(() => backlog.bringBack(message));
    backlog.bringBack(message);
    return undefined;
  }

  private start(message: Received): void {
    if (message.lane !== DELIVERY_LANE && !message.started) this.started++;
    message.started = true;
    if (message.cost > 0) this.exchange.stir();
  }

  /** Frees the message's place on its lane, now or once `pending` resolves. */
  private finish(message: Received, pending: Promise<unknown> | undefined): void {
    if (pending) {
      const cost = this.lend(message);
      if (this.ended) message.cancel(this.ended);
      pending.then(() => {
        this.takeBack(cost);
        this.finish(message, undefined);
      });
    } else if (message.cost > 0) {
      this.holding().release(message);
      this.exchange.stir();
      this.resume();
    }
  }

  /** What this node would keep from its own handlers, it must not pass on to others. */
  private mayForward(message: Received): boolean {
    const type = this.typeOf(message.name);
    return !type || (type.gossip && reads(message, type));
  }

  private tellValid(message: Received, onValid: NonNullable<Delivery['onValid']>): void {
    if (this.ended || !this.mayForward(message)) return;
    try {
      onValid(message);
    } catch (thrown) {
      this.exchange.services.reporter.error(coded(thrown, 'PLUGIN_FAILED', "A delivery's onValid failed"));
    }
  }

  /** Moves on the messages that were barred. */
  private advance(): void {
    for (const turnstile of this.turnstiles ?? []) turnstile.advance();
    for (const queue of this.queues ?? []) queue?.advance();
  }

  private queueOf(lane: number): ScreeningQueue {
    this.queues ??= [];
    this.queues[lane] ??= new ScreeningQueue(this.exchange.services.hooks, this);
    return this.queues[lane];
  }

  private holding(): Backlog {
    this.backlog ??= new Backlog(this.exchange);
    return this.backlog;
  }

  private expecting(): Expectations {
    this.expectations ??= new Expectations(this.exchange);
    return this.expectations;
  }

  private barring(): Barriers {
    this.barriers ??= new Barriers(() => {
      this.advance();
      this.resume();
    });
    return this.barriers;
  }
}
