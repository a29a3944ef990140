import { checkOptions, type OptionRule, PeerbusError, type RequestType, rules, type TypeName } from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import type { QuotaRequestOptions } from './line.js';
import type { Price } from './terms.js';
import { MAX_AMOUNT, MAX_PRICES } from './wire.js';

/** Options of `Quota`. A node that only asks needs none. */
export interface QuotaOptions {
  /** What this node's request types cost, each made by `price`. Any other type is free. */
  readonly prices?: readonly Price[] | undefined;
  /** The most that a peer's budget holds, and what it starts with. Default 1,000. */
  readonly buffer?: number | undefined;
  /** What a budget regains in a second. Default 100. */
  readonly recharge?: number | undefined;
  /** How many budgets of peers that have left are kept until they are full again. Default 10,000. */
  readonly maxRemembered?: number | undefined;
}

/** The options, checked and filled in. */
export interface Settings {
  readonly prices: ReadonlyMap<TypeName, Price>;
  readonly buffer: number;
  readonly recharge: number;
  readonly maxRemembered: number;
}

const PRICES: OptionRule = {
  expected: `an array of at most ${MAX_PRICES} results of price()`,
  test: (list) =>
    Array.isArray(list) && list.length <= MAX_PRICES && list.every((entry) => entry?.type?.kind === 'request'),
};
const WAIT: OptionRule = {
  expected: `${rules.duration.expected}, or Infinity`,
  test: (value) => value === Number.POSITIVE_INFINITY || rules.duration.test(value),
};
export const ITEMS: OptionRule = rules.integer(0, Number.MAX_SAFE_INTEGER);

export function settingsOf(options: QuotaOptions): Settings {
  const amount = rules.integer(1, MAX_AMOUNT);
  checkOptions('Quota', options, { prices: PRICES, buffer: amount, recharge: amount, maxRemembered: rules.integer(0) });
  const { buffer = 1000, recharge = 100, maxRemembered = 10_000 } = options;
  const prices = new Map<TypeName, Price>();
  for (const price of options.prices ?? []) {
    const { type, base, perItem } = price;
    if (prices.has(type.name))
      throw new PeerbusError('BAD_OPTION', `${quoted(type.name)} has two prices. Give it one.`);
    if (base + perItem > buffer) {
      const problem = `${quoted(type.name)} costs ${base + perItem}, so it could never fit a buffer of ${buffer}`;
      throw new PeerbusError('BAD_OPTION', `${problem}. Lower its price, or raise 'buffer'.`);
    }
    prices.set(type.name, price);
  }
  return { prices, buffer, recharge, maxRemembered };
}

export function checkRequest(action: string, type: RequestType, options: QuotaRequestOptions): void {
  if (type?.kind !== 'request') throw new PeerbusError('BAD_OPTION', `${action} takes a type made by request().`);
  checkOptions(action, options, { items: ITEMS, maxWait: WAIT, timeout: WAIT, signal: rules.signal });
}
