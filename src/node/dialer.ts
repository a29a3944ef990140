import type { Link, Probe } from '../connection/link.js';
import { formatAddress, parseAddress } from '../identity/address.js';
import { checkOptions, rules } from './check-options.js';
import { claimedAddresses } from './claimed-addresses.js';
import { detourRace, dialRace, probeRace, type RaceContext, summarize } from './dial-race.js';
import { type DialTarget, parseTarget } from './dial-target.js';
import type { DisconnectReason } from './disconnect-reason.js';
import { abortError, coded, PeerbusError } from './errors.js';
import type { ConnectOptions } from './local-node.js';
import type { Peer } from './peer.js';
import { ignore } from './promises.js';
import { RemotePeer } from './remote-peer.js';
import type { Roster } from './roster.js';
import type { Resolver } from './seams.js';
import type { Session } from './session.js';
import { shortId } from './wording.js';

/** How often a dial starts again because the link that it lost to has ended as well. */
const MAX_ROUNDS = 4;
/** How long the other end of a probe has to hang up too. */
const PROBE_LINGER = 2000;

/** A dial that several calls of `connect` may share. It is given up when the last of them is. */
interface Attempt {
  readonly controller: AbortController;
  callers: number;
  hold: boolean;
}

/** Turns `connect` into an admitted peer. */
export class Dialer {
  readonly resolvers: Resolver[] = [];
  private readonly attempts = new Map<string, { attempt: Attempt; result: Promise<Session> }>();

  constructor(
    private readonly node: RaceContext & { readonly id: string },
    private readonly roster: Roster,
    private readonly closing: AbortSignal,
  ) {
    closing.addEventListener('abort', () => {
      for (const { attempt } of this.attempts.values()) attempt.controller.abort(closing.reason);
    });
  }

  async connect(given: string | readonly string[], options: ConnectOptions): Promise<Peer> {
    checkOptions('connect()', options, { signal: rules.signal, transient: rules.boolean });
    const { signal, transient = false } = options;
    if (signal?.aborted) throw abortError(signal, 'The dial');
    const target = parseTarget(given);
    if (target.id === this.node.id) {
      throw new PeerbusError('BAD_ADDRESS', "That is this node's own id. A node cannot connect to itself.");
    }

    const known = target.id === undefined ? undefined : this.roster.find(target.id);
    const session = known?.state === 'open' ? known : await this.join(target, !transient, signal);
    if (transient) session.holds.touch();
    else session.holds.pin();
    return session.peer;
  }

  /** The link is never adopted, so neither end admits the other, and the pair's own link is not challenged. */
  async probe(given: string | readonly string[], signal?: AbortSignal): Promise<string> {
    const { addresses } = parseTarget(given);
    if (addresses.length === 0) throw new PeerbusError('BAD_ADDRESS', 'probe() takes addresses, not a bare id.');
    const link = await this.whileOpen([signal], (either) => probeRace(this.node, addresses, either));
    this.hangUp(link);
    return link.address;
  }

  /** Once the winner of the race has been offered to the link, `signal` no longer counts. */
  async move(peer: Peer, given: string | readonly string[], signal?: AbortSignal): Promise<void> {
    const session = RemotePeer.sessionOf(peer);
    if (!session) throw new PeerbusError('BAD_OPTION', "move() takes one of this node's peers.");
    const { addresses } = parseTarget([session.id, given].flat());
    if (addresses.length === 0) throw new PeerbusError('BAD_ADDRESS', 'move() takes addresses, not a bare id.');
    if (session.outbox.closed) throw session.outbox.closed;
    if (!session.admitted) throw new PeerbusError('NOT_ADMITTED', 'A link can move only once its peer is admitted.');
    const detour = await this.whileOpen([signal, session.signal], (either) => detourRace(this.node, addresses, either));
    await detour.takeOver(session.link);
  }

  /** Runs `work` under a signal that follows the given ones, and the node's. */
  private async whileOpen<T>(
    given: readonly (AbortSignal | undefined)[],
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const either = new AbortController();
    const signals = [this.closing, ...given.filter((signal) => signal !== undefined)];
    const abort = (): void => either.abort(signals.find(({ aborted }) => aborted)?.reason);
    for (const each of signals) each.addEventListener('abort', abort);
    if (signals.some(({ aborted }) => aborted)) abort();
    try {
      return await work(either.signal);
    } finally {
      for (const each of signals) each.removeEventListener('abort', abort);
    }
  }

  /** In order, since a reset in the middle of a handshake would be a warning in the other node's log. */
  private async hangUp(link: Probe): Promise<void> {
    const cut = (): void => link.destroy();
    const timer = this.node.clock.after(PROBE_LINGER, cut);
    this.closing.addEventListener('abort', cut);
    const closed = link.close({ code: 'DISCONNECTED', message: 'The link was only a probe.' });
    if (this.closing.aborted) cut();
    await closed;
    timer.cancel();
    this.closing.removeEventListener('abort', cut);
  }

  private async join(target: DialTarget, hold: boolean, signal: AbortSignal | undefined): Promise<Session> {
    const key = `${target.id} ${target.addresses.map(formatAddress).join(' ')}`;
    let shared = this.attempts.get(key);
    if (!shared) {
      const attempt = { controller: new AbortController(), callers: 0, hold };
      shared = { attempt, result: this.reach(target, attempt) };
      this.attempts.set(key, shared);
    }
    const { attempt, result } = shared;
    attempt.hold ||= hold;
    attempt.callers++;
    try {
      return await until(result, signal);
    } finally {
      if (--attempt.callers === 0) {
        this.attempts.delete(key);
        if (signal?.aborted) attempt.controller.abort(signal.reason);
      }
    }
  }

  private async reach(target: DialTarget, attempt: Attempt): Promise<Session> {
    const { signal } = attempt.controller;
    let id = target.id;
    for (let round = 1; ; round++) {
      // A link that is closing must be gone first, and one that is being admitted may do.
      const other = id === undefined ? undefined : this.roster.findLive(id);
      if (other) await until<unknown>(other.state === 'closing' ? other.closed : other.settled, signal);
      if (other?.state === 'open') return other;

      const link = await this.dial(target, signal);
      if (!link) continue;
      const session = this.roster.adopt(link, attempt.hold);
      await this.admission(session, signal);
      if (session.admitted) return session;
      id = session.id;
      // A session that has settled without being admitted has ended.
      const reason = session.reason as DisconnectReason;
      if (round >= MAX_ROUNDS || !['DUPLICATE', 'REPLACED'].includes(reason.code)) throw refusal(id, reason);
    }
  }

  private async admission(session: Session, signal: AbortSignal): Promise<void> {
    try {
      await until(session.settled, signal);
    } catch (error) {
      const { code, message } = error as PeerbusError;
      session.disconnect({ code, message });
      throw error;
    }
  }

  /** Gives no link if the node became a peer while it was looked up. */
  private async dial({ id, addresses }: DialTarget, signal: AbortSignal): Promise<Link | undefined> {
    if (id === undefined || addresses.length > 0) return dialRace(this.node, addresses, signal);

    const tried = new Set<string>();
    const errors: PeerbusError[] = [];
    for (const resolver of this.resolvers) {
      try {
        const found = await until(Promise.resolve(resolver.resolve(id, signal)), signal);
        if (this.roster.find(id)?.state === 'open') return undefined;
        const fresh = claimedAddresses(found, id).filter((address) => !tried.has(address));
        for (const address of fresh) tried.add(address);
        if (fresh.length > 0) return await dialRace(this.node, fresh.map(parseAddress), signal);
      } catch (thrown) {
        if (signal.aborted) throw thrown;
        errors.push(coded(thrown, 'DIAL_FAILED', `Looking up ${shortId(id)} failed`));
      }
    }
    if (errors.length > 0) throw summarize(errors);
    const advice = 'Connect by address, or add a plugin that resolves ids';
    throw new PeerbusError('DIAL_FAILED', `No address is known for ${shortId(id)}. ${advice}.`, { peer: id });
  }
}

/** Settles as `promise` does, or rejects when `signal` aborts. */
function until<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal, 'The dial'));
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    promise.then(resolve, reject).then(() => signal.removeEventListener('abort', abort), ignore);
  });
}

/** The error for a link that ended before it was admitted. Its `cause` is the reason. */
function refusal(id: string, reason: DisconnectReason): PeerbusError {
  const codes: Record<string, string> = {
    TIMEOUT: 'TIMEOUT',
    CONNECTION_LOST: 'DIAL_FAILED',
    PROTOCOL_ERROR: 'DIAL_FAILED',
  };
  const code = Object.hasOwn(codes, reason.code) ? (codes[reason.code] as string) : 'REFUSED';
  const who = reason.remote ? `${shortId(id)} did not admit this node` : `${shortId(id)} was not admitted`;
  return new PeerbusError(code, `${who} (${reason})`, { peer: id, cause: reason });
}
