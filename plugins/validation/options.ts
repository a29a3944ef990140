import { checkOptions, type OptionRule, PeerbusError, rules, type Type } from '../../src/core.js';

/** How often one sender may send one type. */
export interface RateLimit {
  /** Default: all types together, known or not. Replies never count. */
  readonly type?: Type | undefined;
  /** Messages a second, in the long run. It may be a fraction. */
  readonly perSecond: number;
  /** How many may come at once. Default: a second's worth, and at least 1. */
  readonly burst?: number | undefined;
  /** Whom it counts for: the peer that handed a message over, or its author. Default `'peer'`. */
  readonly by?: 'peer' | 'origin' | undefined;
  /** Points for each message past it. Default 0, since a stall can bunch an honest peer's messages. */
  readonly penalty?: number | undefined;
}

/** Options of `@check` and `addCheck`. */
export interface CheckOptions {
  /** Milliseconds that an async rule may take. Default: the plugin's `checkTimeout`. */
  readonly timeout?: number | undefined;
  /** Points for a `'reject'`. Default: the plugin's `rejectPenalty`. */
  readonly penalty?: number | undefined;
}

/** Options of `ban`. */
export interface BanOptions {
  /** Milliseconds, or `Infinity`. Default: the plugin's `banDuration`. */
  readonly duration?: number | undefined;
  /** For this node's log and `bans()`. The peer is not told it. */
  readonly reason?: string | undefined;
}

/** Options of `Validation`. */
export interface ValidationOptions {
  /** Milliseconds that an async rule may take. Default 5 s. */
  readonly checkTimeout?: number | undefined;
  /** Points for a `'reject'`, of the 100 that make a ban. Default 20. */
  readonly rejectPenalty?: number | undefined;
  /** Milliseconds in which a score halves. Default 10 minutes. */
  readonly halfLife?: number | undefined;
  /** Milliseconds that a ban lasts, or `Infinity`. Default 1 hour. */
  readonly banDuration?: number | undefined;
  /** Whether a score of 100 also bans the IP of a peer on a direct link. Default `true`. */
  readonly banIps?: boolean | undefined;
  /** Ids and IPs that no score bans, such as your own nodes, or a proxy that all peers come through. */
  readonly exempt?: readonly string[] | undefined;
  readonly rateLimits?: readonly RateLimit[] | undefined;
  /** How many ids have a score, and how many each rate limit counts for. Default 10,000. */
  readonly maxTracked?: number | undefined;
  /** How many bans are kept of each sort: automatic on ids, automatic on IPs, and made by `ban`. Default 10,000. */
  readonly maxBans?: number | undefined;
}

/** What `penalize` and the options take as points. */
export const POINTS: OptionRule = {
  expected: 'a finite number of 0 or more',
  test: (value) => typeof value === 'number' && value >= 0 && Number.isFinite(value),
};

const ABOVE_ZERO: OptionRule = {
  expected: 'a finite number above 0',
  test: (value) => value !== 0 && POINTS.test(value),
};

/** Longer than `rules.duration` allows, since no timer has to hold it. */
const PERIOD: OptionRule = {
  expected: 'a number of milliseconds above 0, or Infinity',
  test: (value) => typeof value === 'number' && value > 0,
};

const TYPE: OptionRule = {
  expected: 'a type from message(), request() or stream()',
  test: (value) => ['message', 'request', 'stream'].includes((value as Type | undefined)?.kind ?? ''),
};

export function checkValidationOptions(options: ValidationOptions): void {
  checkOptions('Validation', options, {
    checkTimeout: rules.duration,
    rejectPenalty: POINTS,
    halfLife: PERIOD,
    banDuration: PERIOD,
    banIps: rules.boolean,
    exempt: rules.list,
    rateLimits: rules.list,
    maxTracked: rules.integer(2),
    maxBans: rules.integer(1),
  });
}

export function checkRateLimit(limit: RateLimit): void {
  const by = rules.oneOf('peer', 'origin');
  checkOptions('a rate limit', limit, {
    type: TYPE,
    perSecond: ABOVE_ZERO,
    burst: rules.integer(1),
    by,
    penalty: POINTS,
  });
  if (limit.perSecond === undefined) throw new PeerbusError('BAD_OPTION', "A rate limit needs the option 'perSecond'.");
  if ('type' in limit && limit.type === undefined) {
    const advice = 'Check its import, or leave it out to limit all types together';
    throw new PeerbusError('BAD_OPTION', `The 'type' of a rate limit is undefined. ${advice}.`);
  }
}

/** @param owner `@check` or `addCheck()`, as the error should name it. */
export function checkRule(owner: string, type: Type, options: CheckOptions): void {
  if (type?.kind !== 'reply' && !TYPE.test(type)) {
    const advice = type === undefined ? ' It was given undefined: do two files import each other?' : '';
    throw new PeerbusError('BAD_OPTION', `${owner} takes ${TYPE.expected}, or a request's reply.${advice}`);
  }
  checkOptions(owner, options, { timeout: rules.duration, penalty: POINTS });
}

export function checkBanOptions(options: BanOptions): void {
  checkOptions('ban()', options, { duration: PERIOD, reason: rules.string });
}
