import type { Clock, Logger, PeerbusError, Timer } from '../../src/core.js';
import type { Backoff } from '../primitives/index.js';
import { type Dials, type HeldPeer, STABLE_LINK } from './dials.js';
import { isAt, merge, type Target } from './targets.js';

/** What a static link needs of its node. */
export interface StaticContext {
  readonly ownId: string;
  readonly closing: AbortSignal;
  readonly clock: Clock;
  readonly log: Logger;
  readonly dials: Dials;
}

/** Keeps the link to one static peer, and dials again whenever it is down. */
export class StaticLink {
  /** The id that it was given, or else the one that last answered. */
  id: string | undefined;
  private readonly removal = new AbortController();
  private held: HeldPeer | undefined;
  /** Set only between attempts. */
  private retry: Timer | undefined;
  /** Whether the log has been told of this outage. */
  private reported = false;

  constructor(
    public target: Target,
    private readonly backoff: Backoff,
    private readonly context: StaticContext,
  ) {
    this.id = target.id;
  }

  get connected(): boolean {
    return this.held?.peer.connected ?? false;
  }

  /** Whether `other` names this peer: by its id, or by an address where either has no id. */
  matches(other: Target): boolean {
    if (other.id !== undefined && other.id === this.id) return true;
    if (other.id !== undefined && this.target.id !== undefined) return false;
    return other.addresses.some((address) => isAt(this.target, address));
  }

  /** Takes further addresses, to be tried first and at once. */
  extend(more: Target): void {
    this.target = merge(more, this.target);
    this.hurry();
  }

  /** Cuts short the wait for the next attempt. */
  hurry(): void {
    if (!this.retry) return;
    this.retry.cancel();
    this.attempt();
  }

  stop(): void {
    this.removal.abort();
    this.retry?.cancel();
    this.retry = undefined;
    this.held?.release();
  }

  /** Dials, and stays with the link until it ends. Never rejects. */
  async attempt(): Promise<void> {
    const { dials, clock, closing, ownId } = this.context;
    const { signal } = this.removal;
    const isOver = (): boolean => signal.aborted || closing.aborted;
    this.retry = undefined;
    try {
      this.held = await dials.connect(this.target, signal);
      if (signal.aborted) this.held.release();
      else await this.stayWith(this.held);
    } catch (thrown) {
      // `connect` fails with nothing else.
      const error = thrown as PeerbusError;
      // One list often serves all the nodes that it names.
      if (error.code === 'WRONG_PEER' && error.peer === ownId) this.id = ownId;
      else if (!isOver()) this.report(error);
    }
    this.held = undefined;
    if (!isOver()) this.retry = clock.after(this.backoff.next(), () => this.attempt());
  }

  private async stayWith({ peer }: HeldPeer): Promise<void> {
    const { clock, log } = this.context;
    const since = clock.now();
    this.id = peer.id;
    log.debug({ peer: peer.id }, 'A static peer is connected.');
    await peer.closed;
    if (clock.now() - since < STABLE_LINK) return;
    this.backoff.reset();
    this.reported = false;
  }

  private report({ code, message }: PeerbusError): void {
    if (this.reported) return;
    this.reported = true;
    const name = this.target.addresses[0] ?? this.id;
    this.context.log.warn({ code }, `The static peer ${name} is out of reach, and will be dialed again. ${message}`);
  }
}
