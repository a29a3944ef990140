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
  type Timer,
  type Type,
  type TypeName,
} from '../../src/core.js';
import { type Ban, BanList, type UnbanCause } from './ban-list.js';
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
import { SavedBans } from './saved-bans.js';
import { Scores } from './scores.js';
import { ipOf, strictTargetOf, type Target, targetOf } from './target.js';
import { TokenBuckets } from './token-buckets.js';

export type { Ban, UnbanCause } from './ban-list.js';
export type { Drop, DropReason, Penalty, ValidationEvents } from './events.js';
export type { BanOptions, CheckOptions, RateLimit, ValidationOptions } from './options.js';
export type { Check, CheckResult } from './rule.js';

const BAN_SCORE = 100;
const MAX_TRACKED = 10_000;
/** Looking for bans that have run out costs a pass over all, so it happens no more often than this. */
const EXPIRY_STEP = 1000;
const BANNED = { code: 'BANNED', message: 'One end has banned the id or the IP of the other.' };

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
  private readonly saved = new SavedBans(inject(Store), (thrown) => this.report(thrown));
  private readonly banList: BanList;
  private readonly exempt: ReadonlySet<string> | undefined;

  // Most nodes never use most of these, so each is made on first use.
  private rules: ByType<Rule> | undefined;
  private replyRules: ByType<Rule> | undefined;
  private meters: ByType<Meter> | undefined;
  private scores: Scores | undefined;
  private emitter: Emitter<ValidationEvents> | undefined;
  /** Runs only while a ban can run out and `unban` has a listener. Otherwise a ban just stops counting. */
  private expiry: { readonly at: number; readonly timer: Timer } | undefined;

  /** `ban`, `unban`, `penalty` and `drop`. */
  readonly events: Events<ValidationEvents> = {
    on: (name, listener) => {
      this.emitter ??= new Emitter(['ban', 'unban', 'penalty', 'drop'], (thrown) => this.report(thrown));
      const remove = this.emitter.on(name, listener);
      if (name === 'unban') this.watchExpiry(this.clock.wall());
      return remove;
    },
  };

  constructor(private readonly options: ValidationOptions = {}) {
    checkValidationOptions(options);
    this.banList = new BanList(options.maxBans ?? 10_000, (ban, cause) => this.ended(ban, cause));
    this.exempt = options.exempt && new Set(options.exempt.map((each) => strictTargetOf(each).target));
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
  checks(name: TypeName): boolean {
    return this.rules?.get(name) !== undefined;
  }

  /** Adds a rate limit, and returns a function that removes it. */
  addRateLimit(limit: RateLimit): () => void {
    checkRateLimit(limit);
    const { type, perSecond, burst = Math.max(1, perSecond) } = limit;
    const buckets = new TokenBuckets(perSecond, burst, this.options.maxTracked ?? MAX_TRACKED);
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
    const given = typeof who === 'string' ? undefined : who;
    const id = given?.id ?? targetOf(who as string).target; // With no peer, it is the id, or else `targetOf` throws.
    if (points === 0 || id === this.node.id || this.exempt?.has(id) || this.banOn(id)) return;

    this.scores ??= new Scores(this.options.halfLife ?? 600_000, this.options.maxTracked ?? MAX_TRACKED);
    const score = this.scores.add(id, points, this.clock.now());
    const why = printable(reason);
    this.log.debug({ peer: id, points, score }, why);
    this.emitter?.emit('penalty', { id, points, score, reason: why });
    // Rounded, so that two quick penalties of 50 make a ban, although the first has begun to decay.
    if (Math.round(score) >= BAN_SCORE) this.banOffender(id, given ?? this.node.peers.get(id), why);
  }

  /** An id's penalty points as they have decayed by now: 0 is clean, and it is 100 while the id is banned. */
  score(id: string): number {
    if (!this.scores && this.banList.isEmpty) return 0;
    const { target } = targetOf(id);
    return this.banOn(target) ? BAN_SCORE : (this.scores?.get(target, this.clock.now()) ?? 0);
  }

  /** Bans an id, or an IP (for IPv6, its /64), in place of any ban on it. Its links end, and new ones are refused. */
  ban(idOrIp: string, options: BanOptions = {}): Ban {
    checkBanOptions(options);
    const target = this.node.peers.has(idOrIp) ? ({ kind: 'id', target: idOrIp } as const) : strictTargetOf(idOrIp);
    if (target.target === this.node.id) throw new PeerbusError('BAD_OPTION', "ban() was given this node's own id.");
    this.banList.checkRoom(target.target, this.clock.wall());
    return this.impose(target, printable(options.reason ?? 'Banned by the application'), undefined, options.duration);
  }

  /** Lifts a ban, and with an id's also that of the IP which its score got banned. Returns whether there was one. */
  unban(idOrIp: string): boolean {
    const { target } = targetOf(idOrIp);
    const lifted = this.bans().filter((ban) => ban.target === target || ban.offender === target);
    for (const ban of lifted) this.banList.end(ban.target, 'lifted');
    return lifted.length > 0;
  }

  /** The bans in force. */
  bans(): Ban[] {
    this.banList.expire(this.clock.wall());
    return this.banList.all();
  }

  /** Whether a ban is in force on this very id or IP. */
  isBanned(idOrIp: string): boolean {
    return !this.banList.isEmpty && this.banOn(targetOf(idOrIp).target) !== undefined;
  }

  async startup(): Promise<void> {
    for (const { plugin, name, value, call } of this.plugins.methods(checkMark)) {
      this.addRule(value.type, call, `${plugin.label}.${String(name)}()`, value.options);
    }
    const { bans, unreadable } = await this.saved.load();
    if (unreadable.length > 0) this.log.warn({ keys: unreadable.slice(0, 10) }, 'Some saved bans cannot be read');
    for (const ban of bans) {
      const excused = ban.offender !== undefined && (this.exempt?.has(ban.target) || this.exempt?.has(ban.offender));
      if (this.banList.get(ban.target)) continue;
      if (excused) this.saved.set(ban.target, undefined);
      else this.banList.add(ban);
    }
    this.watchExpiry(this.banList.expire(this.clock.wall()));
  }

  admit(peer: Peer): void {
    this.expelIfBanned(peer);
  }

  /** A ban may have come while other plugins were still admitting the peer. */
  peerConnect(peer: Peer): void {
    if (this.isShutOut(peer)) this.clock.defer(() => this.expelIfBanned(peer));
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
    return this.saved.flush();
  }

  private addRule(type: Type, check: Rule['check'], label: string, options: CheckOptions): () => void {
    const { timeout = this.options.checkTimeout ?? 5000, penalty = this.options.rejectPenalty ?? 20 } = options;
    const book = type.kind === 'reply' ? 'replyRules' : 'rules';
    this[book] ??= new ByType();
    return this[book].add(type.name, { type, check, label, timeout, penalty });
  }

  private isFromBanned(ctx: Context): boolean {
    return !this.banList.isEmpty && (this.banOn(ctx.origin) ?? this.banOn(ctx.peer.id)) !== undefined;
  }

  private isWithinRate(ctx: Context, meters: ByType<Meter>): boolean {
    if (ctx.kind === 'reply') return true;
    return this.takeTokens(ctx, meters.get(ctx.name)) && this.takeTokens(ctx, meters.get(undefined));
  }

  private takeTokens(ctx: Context, meters: readonly Meter[] | undefined): boolean {
    if (!meters || ctx.peer.id === this.node.id) return true;
    for (const { buckets, limit } of meters) {
      const id = limit.by === 'origin' ? ctx.origin : ctx.peer.id;
      if (buckets.take(id, this.clock.now())) continue;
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

  private banOn(target: string): Ban | undefined {
    const ban = this.banList.get(target);
    return ban && ban.until > this.clock.wall() ? ban : undefined;
  }

  private isShutOut(peer: Peer): boolean {
    if (this.banList.isEmpty) return false;
    if (this.banOn(peer.id)) return true;
    const ip = ipOf(peer);
    const ban = ip === undefined ? undefined : this.banOn(ip);
    return ban !== undefined && (ban.offender === undefined || !this.exempt?.has(peer.id));
  }

  private expelIfBanned(peer: Peer): void {
    if (this.isShutOut(peer)) peer.abort(BANNED);
  }

  private banOffender(id: string, peer: Peer | undefined, reason: string): void {
    const ip = peer && this.options.banIps !== false ? ipOf(peer) : undefined;
    this.impose({ kind: 'id', target: id }, reason, id);
    if (ip !== undefined && !this.exempt?.has(ip) && !this.banOn(ip))
      this.impose({ kind: 'ip', target: ip }, reason, id);
    // One that is still being admitted is in no list.
    if (peer) this.clock.defer(() => this.expelIfBanned(peer));
  }

  private impose({ kind, target }: Target, reason: string, offender: string | undefined, duration?: number): Ban {
    const until = this.clock.wall() + (duration ?? this.options.banDuration ?? 3_600_000);
    const ban = Object.freeze({ kind, target, until, reason, offender });
    this.scores?.delete(target);
    this.saved.set(target, ban);
    this.banList.add(ban);
    this.watchExpiry(until);
    this.log.info({ [kind]: target, until }, `Banned: ${reason}`);
    // Links end after this tick, so that the caller, which is often a hook or a handler, finishes on a live one.
    this.clock.defer(() => {
      const peers = kind === 'ip' ? [...this.node.peers.values()] : [this.node.peers.get(target)];
      for (const peer of peers) if (peer) this.expelIfBanned(peer);
    });
    this.emitter?.emit('ban', ban);
    return ban;
  }

  private ended(ban: Ban, cause: UnbanCause): void {
    this.saved.set(ban.target, undefined);
    if (this.banList.isEmpty) this.stopWatching();
    this.emitter?.emit('unban', ban, cause);
  }

  /** Sees to it that the bans are looked through at the wall time `at`, or soon after. */
  private watchExpiry(at: number): void {
    if (this.banList.isEmpty || !this.emitter?.has('unban')) return;
    if (at >= (this.expiry?.at ?? Number.POSITIVE_INFINITY)) return;
    this.stopWatching();
    const timer = this.clock.after(Math.max(EXPIRY_STEP, at - this.clock.wall()), () => {
      this.expiry = undefined;
      this.watchExpiry(this.banList.expire(this.clock.wall()));
    });
    this.expiry = { at, timer };
  }

  private stopWatching(): void {
    this.expiry?.timer.cancel();
    this.expiry = undefined;
  }

  /** What a clock's callback throws goes to the node's `error` event. */
  private report(thrown: unknown): void {
    this.clock.defer(() => {
      throw thrown;
    });
  }
}
