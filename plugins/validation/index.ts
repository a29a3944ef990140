import {
  Clock,
  type Context,
  type DecoratorOf,
  Emitter,
  type Events,
  inject,
  LocalNode,
  Logger,
  methodDecorator,
  type Peer,
  PeerbusError,
  Plugins,
  plugin,
  printable,
  Store,
  type Type,
  type TypeName,
} from '../../src/core.js';
import { BanKeeper } from './ban-keeper.js';
import type { Ban } from './ban-list.js';
import { ByType } from './by-type.js';
import type { DropReason, ValidationEvents } from './events.js';
import {
  type BanOptions,
  type CheckOptions,
  checkBanOptions,
  checkRateLimit,
  checkRule,
  checkValidationOptions,
  POINTS,
  type RateLimit,
  type ValidationOptions,
} from './options.js';
import { type Check, judge, type Refusal, type Rule } from './rule.js';
import { Scores } from './scores.js';
import { strictTargetOf, targetOf } from './target.js';
import { TokenBuckets } from './token-buckets.js';

export type { Ban, UnbanCause } from './ban-list.js';
export type { Drop, DropReason, Penalty, ValidationEvents } from './events.js';
export type { BanOptions, CheckOptions, RateLimit, ValidationOptions } from './options.js';
export type { Check, CheckResult } from './rule.js';

const BAN_SCORE = 100;
const MAX_TRACKED = 10_000;
/** The peer pays first. What it cannot pay for may come again, and must not cost its author each time. */
const PAYERS = ['peer', 'origin'] as const;

/** A rate limit at work. */
interface Meter {
  readonly buckets: TokenBuckets;
  readonly limit: RateLimit;
}

const checkMark = methodDecorator<{ readonly type: Type; readonly options: CheckOptions }>('check', {
  key: Symbol.for('peerbus.check'),
  subject: ({ type }) => type,
  plugin: () => Validation,
});

/** Makes a method a rule for a type, or for a request's `reply`. It installs `Validation` if that is absent. */
export function check<T>(type: Type<T>, options: CheckOptions = {}): DecoratorOf<Check<T>> {
  checkRule('@check', type, options);
  return checkMark({ type, options });
}

/** Keeps bad messages from handlers and from the network, and bans those who keep sending them. */
@plugin({ name: 'validation', version: 1 })
export class Validation {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly plugins = inject(Plugins);
  private readonly keeper: BanKeeper;

  // Most nodes never use most of these, so each is made on first use.
  private rules: ByType<Rule> | undefined;
  private replyRules: ByType<Rule> | undefined;
  private meters: ByType<Meter> | undefined;
  private scores: Scores | undefined;
  private emitter: Emitter<ValidationEvents> | undefined;

  /** `ban`, `unban`, `penalty` and `drop`. */
  readonly events: Events<ValidationEvents> = {
    on: (name, listener) => {
      this.emitter ??= new Emitter(['ban', 'unban', 'penalty', 'drop'], (thrown, event) =>
        this.report('HANDLER_FAILED', `A listener of Validation's event '${event}' failed`, thrown),
      );
      const remove = this.emitter.on(name, listener);
      if (name !== 'unban') return remove;
      this.keeper.watchExpiry();
      return () => {
        remove();
        this.keeper.watchExpiry();
      };
    },
  };

  constructor(private readonly options: ValidationOptions = {}) {
    checkValidationOptions(options);
    this.keeper = new BanKeeper(options, {
      store: inject(Store),
      emitter: () => this.emitter,
      onSaveFailure: (thrown) => this.report('STORE_FAILED', 'Validation could not save its bans', thrown),
    });
    for (const limit of options.rateLimits ?? []) this.addRateLimit(limit);
  }

  /** Adds a rule, as `@check` does, and returns a function that removes it. */
  addCheck<T>(type: Type<T>, rule: Check<T>, options: CheckOptions = {}): () => void {
    checkRule('addCheck()', type, options);
    if (typeof rule !== 'function') throw new PeerbusError('BAD_OPTION', 'addCheck() takes a type, then a function.');
    // A rule is given only values that its own type has decoded.
    return this.addRule(type, rule as Rule['check'], `The check of '${type.name}'`, options);
  }

  /** Whether a rule sees each message of this name, so that this node can vouch for those that it forwards. */
  hasCheck(name: TypeName): boolean {
    return this.rules?.get(name) !== undefined;
  }

  /** Adds a rate limit, and returns a function that removes it. */
  addRateLimit(limit: RateLimit): () => void {
    checkRateLimit(limit);
    const { type, perSecond, burst = Math.max(1, perSecond) } = limit;
    const buckets = new TokenBuckets(this.clock, { burst, perSecond }, this.options.maxTracked ?? MAX_TRACKED);
    this.meters ??= new ByType();
    return this.meters.add(type?.name, { buckets, limit });
  }

  /**
   * Adds to a node's score. At 100 it is banned, and so is its IP if it is on a direct link.
   * @param who An id; or a peer, whose IP is then known even before it is admitted or after it has left.
   */
  penalize(who: string | Peer, points: number, reason: string): void {
    if (!POINTS.test(points) || typeof reason !== 'string') {
      throw new PeerbusError('BAD_OPTION', `penalize() takes an id, points (${POINTS.expected}) and a reason.`);
    }
    const isPeer = typeof who === 'object' && who !== null;
    const id = targetOf(isPeer ? who.id : who).target;
    if (points === 0 || id === this.node.id || this.keeper.isExempt(id) || this.keeper.find(id)) return;

    this.scores ??= new Scores(this.options.halfLife ?? 600_000, this.options.maxTracked ?? MAX_TRACKED);
    const score = this.scores.add(id, points, this.clock.now());
    const why = printable(reason);
    this.log.debug({ peer: id, points, score }, why);
    this.emitter?.emit('penalty', { id, points, score, reason: why });
    // Rounded, so that two quick penalties of 50 make a ban, although the first has begun to decay.
    if (Math.round(score) < BAN_SCORE || this.keeper.find(id)) return;
    this.scores.delete(id);
    this.keeper.banOffender(id, isPeer ? who : this.node.peers.get(id), why);
  }

  /** An id's penalty points as they have decayed by now: 0 is clean, and it is 100 while the id is banned. */
  score(id: string): number {
    if (!this.scores && this.keeper.isEmpty) return 0;
    const { target } = targetOf(id);
    return this.keeper.find(target) ? BAN_SCORE : (this.scores?.get(target, this.clock.now()) ?? 0);
  }

  /** Bans an id, or an IP (for IPv6, its /64), in place of any ban on it. Its links end, and new ones are refused. */
  ban(idOrIp: string, options: BanOptions = {}): Ban {
    checkBanOptions(options);
    const target = this.node.peers.has(idOrIp) ? ({ kind: 'id', target: idOrIp } as const) : strictTargetOf(idOrIp);
    if (target.target === this.node.id) throw new PeerbusError('BAD_OPTION', "ban() was given this node's own id.");
    return this.keeper.ban(target, printable(options.reason ?? 'Banned by the application'), options.duration);
  }

  /** Lifts a ban, and with an id's also that of the IP which its score got banned. Returns whether there was one. */
  unban(idOrIp: string): boolean {
    const { target } = targetOf(idOrIp);
    const lifted = this.keeper.lift(target);
    if (lifted) this.scores?.delete(target);
    return lifted;
  }

  /** The bans in force. */
  bans(): Ban[] {
    return this.keeper.all();
  }

  /** Whether a ban is in force on this very id or IP. */
  isBanned(idOrIp: string): boolean {
    return !this.keeper.isEmpty && this.keeper.find(targetOf(idOrIp).target) !== undefined;
  }

  async startup(): Promise<void> {
    for (const { plugin, name, value, call } of this.plugins.methods(checkMark)) {
      this.addRule(value.type, call, `${plugin.label}.${String(name)}()`, value.options);
    }
    // A link can move to a banned IP, as from a relay.
    this.node.events.on('peerMove', (peer) => this.peerConnect(peer));
    await this.keeper.load();
  }

  admit(peer: Peer): void {
    this.keeper.expelIfBanned(peer);
  }

  /** A ban may have come while other plugins were still admitting the peer. */
  peerConnect(peer: Peer): void {
    if (this.keeper.covers(peer)) this.clock.defer(() => this.keeper.expelIfBanned(peer));
  }

  validate(ctx: Context): boolean | Promise<boolean> {
    if (this.isFromBanned(ctx)) return this.drop(ctx, 'banned');
    if (this.meters && !this.isWithinRate(ctx, this.meters)) return false;
    const rules = (ctx.kind === 'reply' ? this.replyRules : this.rules)?.get(ctx.name);
    if (!rules) return true;
    const outcome = judge(rules, ctx, this.clock);
    return outcome instanceof Promise ? outcome.then((late) => this.conclude(ctx, late)) : this.conclude(ctx, outcome);
  }

  cleanup(): Promise<void> {
    return this.keeper.flush();
  }

  private addRule(type: Type, check: Rule['check'], label: string, options: CheckOptions): () => void {
    const { timeout = this.options.checkTimeout ?? 5000, penalty = this.options.rejectPenalty ?? 20 } = options;
    const book = type.kind === 'reply' ? 'replyRules' : 'rules';
    this[book] ??= new ByType();
    return this[book].add(type.name, { type, check, label, timeout, penalty });
  }

  private isFromBanned(ctx: Context): boolean {
    return !this.keeper.isEmpty && (this.keeper.find(ctx.origin) ?? this.keeper.find(ctx.peer.id)) !== undefined;
  }

  private isWithinRate(ctx: Context, meters: ByType<Meter>): boolean {
    if (ctx.kind === 'reply' || ctx.peer.id === this.node.id) return true;
    const [ofType, ofAll] = [meters.get(ctx.name), meters.get(undefined)];
    return PAYERS.every((by) => this.takeTokens(ctx, ofType, by) && this.takeTokens(ctx, ofAll, by));
  }

  private takeTokens(ctx: Context, meters: readonly Meter[] | undefined, by: RateLimit['by']): boolean {
    if (!meters) return true;
    for (const { buckets, limit } of meters) {
      if ((limit.by ?? 'peer') !== by) continue;
      const id = by === 'origin' ? ctx.origin : ctx.peer.id;
      // The peer has paid for the message that carried this one.
      const isPaid = !limit.type && ctx.carried && id === ctx.peer.id;
      if (isPaid || buckets.take(id)) continue;
      if (limit.penalty) {
        const reason = `It passed the rate limit of ${limit.type ? `'${limit.type.name}'` : 'all types'}`;
        this.penalize(id === ctx.peer.id ? ctx.peer : id, limit.penalty, reason);
      }
      return this.drop(ctx, 'rate-limit', limit);
    }
    return true;
  }

  private conclude(ctx: Context, refusal: Refusal | undefined): boolean {
    // The author may have been banned while a rule was at work.
    if (!refusal) return !this.isFromBanned(ctx) || this.drop(ctx, 'banned');
    const { reason, rule, error } = refusal;
    this.drop(ctx, reason);
    if (reason === 'reject' || reason === 'undecodable') {
      const why =
        reason === 'reject' ? `${rule.label} rejected its message` : `Its '${rule.type.name}' would not decode`;
      if (ctx.origin !== ctx.peer.id) this.penalize(ctx.origin, rule.penalty, why);
      if (ctx.vouched) this.penalize(ctx.peer, rule.penalty, why);
    }
    // What this hook throws goes to the node's `error` event, and drops the message.
    if (error) throw error;
    return false;
  }

  private drop({ name, kind, peer, origin }: Context, reason: DropReason, limit?: RateLimit): false {
    this.emitter?.emit('drop', { reason, name, kind, peer, origin, limit });
    return false;
  }

  /** What a clock's callback throws goes to the node's `error` event. */
  private report(code: string, what: string, cause: unknown): void {
    const problem = cause instanceof Error ? `: ${cause.message}` : '.';
    this.clock.defer(() => {
      throw new PeerbusError(code, what + problem, { cause });
    });
  }
}
