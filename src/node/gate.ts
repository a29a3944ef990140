import type { Arrival } from '../connection/link.js';
import { sourceOf } from '../identity/ip.js';
import { coded, PeerbusError } from './errors.js';
import type { Roster } from './roster.js';
import type { Session } from './session.js';
import { printable } from './wording.js';

/** Failures that say something to an operator. The rest are what any open port sees, and are logged at `debug`. */
const NOTEWORTHY = new Set(['HANDSHAKE_FAILED', 'PROTOCOL_ERROR', 'TIMEOUT', 'UNSUPPORTED', 'WRONG_NETWORK']);

/** An inbound connection that is not yet admitted. */
interface Pending {
  readonly controller: AbortController;
  session: Session | undefined;
}

/** Bounds inbound connections: by source address, and in all until they are admitted. */
export class Gate {
  /** By source, oldest first. Sources that `maxPerIp` exempts share one entry. */
  private readonly pending = new Map<string | undefined, Set<Pending>>();
  private pendingCount = 0;
  private running = false;
  private readonly perSource = new Map<string, number>();
  /** What each admitted session counts against: the source of its latest inbound connection. */
  private readonly sources = new Map<Session, string>();

  /** @param started Resolves when the node may have peers. Until then, arrivals wait. */
  constructor(
    private readonly roster: Roster,
    private readonly started: Promise<void>,
    private readonly closing: AbortSignal,
  ) {
    roster.onReleased = (session) => this.uncount(session);
    started.then(() => {
      this.running = true;
    });
    closing.addEventListener('abort', () => {
      for (const group of this.pending.values()) for (const { controller } of group) controller.abort(closing.reason);
    });
  }

  async arrive(arrival: Arrival): Promise<void> {
    const { limits, reporter } = this.roster.services;
    const source = sourceOf(arrival.remote);
    if (this.closing.aborted || (source !== undefined && (this.perSource.get(source) ?? 0) >= limits.maxPerIp)) {
      reporter.logger.debug(`Refused ${printable(arrival.remote)}: past limits.maxPerIp, or the node is closing.`);
      arrival.refuse();
      return;
    }

    const pending: Pending = { controller: new AbortController(), session: undefined };
    this.count(source, 1);
    this.enter(source, pending);
    const session = await this.establish(arrival, pending);
    await session?.settled;
    // A refused connection stays pending while it lingers, so that a flood of them is bounded too.
    if (!session?.admitted) await session?.released;
    this.leave(source, pending);
    if (source !== undefined) this.countUntilReleased(source, session);
  }

  private async establish(arrival: Arrival, pending: Pending): Promise<Session | undefined> {
    const { signal } = pending.controller;
    const { reporter } = this.roster.services;
    try {
      await (this.running ? this.started : this.startOrAbort(signal));
      const link = await arrival.establish(signal);
      if (link.hasMoved) return this.roster.find(link.remote.id);
      pending.session = this.roster.adopt(link, false);
      if (signal.aborted) drop(pending.session, signal.reason);
    } catch (thrown) {
      const error = coded(thrown, 'HANDSHAKE_FAILED', `The handshake with ${arrival.remote} failed`);
      // A health check resets its connection, and so may a dialer that has reached another key than it wanted.
      const wasReset = Object(thrown).cause?.code === 'ECONNRESET';
      if (NOTEWORTHY.has(error.code) && !wasReset) reporter.warn(error);
      else reporter.logger.debug({ code: error.code }, printable(error.message));
    }
    return pending.session;
  }

  private startOrAbort(signal: AbortSignal): Promise<unknown> {
    return new Promise((resolve) => {
      this.started.then(resolve);
      signal.addEventListener('abort', resolve);
    });
  }

  private enter(source: string | undefined, pending: Pending): void {
    this.pending.set(source, (this.pending.get(source) ?? new Set<Pending>()).add(pending));
    if (++this.pendingCount <= this.roster.services.limits.maxPending) return;

    const [busiest, group] = [...this.pending].reduce((most, next) => (next[1].size > most[1].size ? next : most));
    const oldest = group.values().next().value as Pending;
    const error = new PeerbusError('REFUSED', 'Too many handshakes were pending (limits.maxPending).');
    this.leave(busiest, oldest);
    oldest.controller.abort(error);
    if (oldest.session && !oldest.session.admitted) drop(oldest.session, error);
  }

  private leave(source: string | undefined, pending: Pending): void {
    const group = this.pending.get(source);
    if (group?.delete(pending)) this.pendingCount--;
    if (group?.size === 0) this.pending.delete(source);
  }

  private countUntilReleased(source: string, session: Session | undefined): void {
    if (session && this.roster.sessions.has(session)) {
      this.uncount(session);
      this.sources.set(session, source);
    } else {
      this.count(source, -1);
    }
  }

  private uncount(session: Session): void {
    this.count(this.sources.get(session), -1);
    this.sources.delete(session);
  }

  private count(source: string | undefined, change: number): void {
    if (source === undefined) return;
    const count = (this.perSource.get(source) ?? 0) + change;
    if (count > 0) this.perSource.set(source, count);
    else this.perSource.delete(source);
  }
}

function drop(session: Session, { code, message }: PeerbusError): void {
  session.abort({ code, message });
  session.link.destroy();
}
