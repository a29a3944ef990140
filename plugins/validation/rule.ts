import { type Clock, type Context, PeerbusError, printable, type Type } from '../../src/core.js';
import { hasCode } from '../primitives/index.js';
import type { DropReason } from './events.js';

/** `'ignore'` drops a message. `'reject'` also penalises those who answer for it. */
export type CheckResult = 'accept' | 'ignore' | 'reject';

/** A rule for values of one type. */
export type Check<T> = (value: T, ctx: Context) => CheckResult | PromiseLike<CheckResult>;

/** A rule with its settings. */
export interface Rule {
  readonly type: Type;
  readonly check: (value: unknown, ctx: Context) => unknown;
  /** Names it in errors and in the reasons of penalties. */
  readonly label: string;
  readonly timeout: number;
  readonly penalty: number;
}

/** Why a message did not pass. */
export interface Refusal {
  readonly reason: DropReason;
  readonly rule: Rule;
  /** What to report on the node's `error` event. */
  readonly error?: unknown;
}

type Outcome = Refusal | undefined;

/** Asks the rules in turn until one refuses. It is synchronous for as long as they are, and never throws or rejects. */
export function judge(rules: readonly Rule[], ctx: Context, clock: Clock): Outcome | Promise<Outcome> {
  let asked = 0;
  for (const rule of rules) {
    asked++;
    const outcome = ask(rule, ctx, clock);
    if (outcome instanceof Promise) return outcome.then((late) => late ?? judge(rules.slice(asked), ctx, clock));
    if (outcome) return outcome;
  }
  return undefined;
}

function ask(rule: Rule, ctx: Context, clock: Clock): Outcome | Promise<Outcome> {
  let value: unknown;
  try {
    value = ctx.read(rule.type);
  } catch (error) {
    // Another codec or kind is what an honest node of another version sends.
    const undecodable = hasCode(error, 'DECODE_FAILED');
    return { reason: undecodable ? 'undecodable' : 'mismatch', rule, error };
  }
  try {
    const result = rule.check(value, ctx);
    return isThenable(result) ? within(rule, result, clock) : outcomeOf(rule, result);
  } catch (thrown) {
    return failed(rule, thrown);
  }
}

function within(rule: Rule, result: PromiseLike<unknown>, clock: Clock): Promise<Outcome> {
  return new Promise((resolve) => {
    const timer = clock.after(rule.timeout, () => {
      const problem = `${rule.label} took more than ${rule.timeout} ms, so its message was ignored`;
      const error = new PeerbusError('TIMEOUT', `${problem}. Raise its timeout, or checkTimeout.`);
      resolve({ reason: 'timeout', rule, error });
    });
    const settle = (outcome: Outcome): void => {
      timer.cancel();
      resolve(outcome);
    };
    Promise.resolve(result).then(
      (late) => settle(outcomeOf(rule, late)),
      (thrown) => settle(failed(rule, thrown)),
    );
  });
}

function outcomeOf(rule: Rule, result: unknown): Outcome {
  if (result === 'accept') return undefined;
  if (result === 'ignore' || result === 'reject') return { reason: result, rule };
  const problem = `${rule.label} must return 'accept', 'ignore' or 'reject', not ${show(result)}`;
  return { reason: 'error', rule, error: new PeerbusError('BAD_PLUGIN', `${problem}. Its message was ignored.`) };
}

function failed(rule: Rule, cause: unknown): Refusal {
  const problem = cause instanceof Error ? printable(cause.message, 500) : show(cause);
  const error = new PeerbusError('PLUGIN_FAILED', `${rule.label} threw, so its message was ignored: ${problem}`, {
    cause,
  });
  return { reason: 'error', rule, error };
}

function show(value: unknown): string {
  if (typeof value === 'string') return `'${printable(value, 80)}'`;
  return typeof value === 'object' && value !== null ? 'an object' : printable(String(value), 80);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}
