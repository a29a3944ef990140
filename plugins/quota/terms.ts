import { checkOptions, PeerbusError, type RequestType, rules, type TypeName } from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import { MAX_AMOUNT, MAX_PRICES, type wire } from './wire.js';

/** A request for `n` items costs `base + perItem * n`. */
export interface Cost {
  readonly base: number;
  readonly perItem: number;
}

/** Options of `price`. */
export interface PriceOptions<T> {
  /** The cost of a request for no items. Default 0. */
  readonly base?: number | undefined;
  /** The cost of each item. Default 0. */
  readonly perItem?: number | undefined;
  /** How many items a request asks for. Needed with `perItem`. */
  readonly items?: ((value: T) => number) | undefined;
}

/** What a request type costs, made by `price`. */
export interface Price extends Cost {
  readonly type: RequestType;
  items(value: unknown): number;
}

/** What a server has announced. */
export interface Terms {
  readonly buffer: number;
  /** Per second. */
  readonly recharge: number;
  /** By the name of the type. Any other type is free. */
  readonly costs: ReadonlyMap<TypeName, Cost>;
}

/** Sets what a request type costs, for the option `prices` of `Quota`. A number is the whole cost. */
export function price<T, R>(type: RequestType<T, R>, cost: number | PriceOptions<NoInfer<T>>): Price {
  if (type?.kind !== 'request' || type.admission) {
    throw new PeerbusError('BAD_OPTION', 'price() takes a type made by request(), without { admission: true }.');
  }
  const options = typeof cost === 'number' ? { base: cost } : cost;
  const amount = rules.integer(0, MAX_AMOUNT);
  const owner = `the price of ${quoted(type.name)}`;
  checkOptions(owner, options, { base: amount, perItem: amount, items: rules.function });
  const { base = 0, perItem = 0, items } = options;
  if (perItem > 0 !== (items !== undefined)) {
    throw new PeerbusError('BAD_OPTION', `In ${owner}, 'perItem' and the function 'items' go together.`);
  }
  return Object.freeze({ type, base, perItem, items: items ?? (() => 0) });
}

/** Checks what a peer announced. Gives the terms, or what is wrong with them. */
export function readTerms({ buffer, recharge, level, prices }: wire.Terms.$Properties): Terms | string {
  const costs = new Map<TypeName, Cost>();
  if (prices && prices.length > MAX_PRICES) return `they have more than ${MAX_PRICES} prices`;
  for (const { name, opcode, base, perItem } of prices ?? []) {
    const key = name || opcode;
    if (!key || costs.has(key)) return 'a price has no type, or a type has two';
    if ((base ?? 0) > (buffer ?? 0)) return 'a price is above the buffer';
    costs.set(key, Object.freeze({ base: base ?? 0, perItem: perItem ?? 0 }));
  }
  if (costs.size > 0 && !(buffer && recharge)) return 'the buffer or the recharge is zero';
  if ((level ?? 0) > (buffer ?? 0)) return 'the level is above the buffer';
  return Object.freeze({ buffer: buffer ?? 0, recharge: recharge ?? 0, costs });
}

/** What a request costs under `terms`. Throws if that is unknown, or more than a full budget. */
export function costUnder(terms: Terms, type: RequestType, items: number | undefined, peer: string): number {
  const { base, perItem } = terms.costs.get(type.name) ?? { base: 0, perItem: 0 };
  if (perItem > 0 && items === undefined) {
    const problem = `The peer charges for ${quoted(type.name)} by the item`;
    throw new PeerbusError('BAD_OPTION', `${problem}. Say how many with the option 'items'.`, { peer });
  }
  const cost = base + perItem * (items ?? 0);
  if (cost <= terms.buffer) return cost;
  const maxItems = Math.floor((terms.buffer - base) / perItem);
  const problem = `${quoted(type.name)} for ${items} items costs ${cost}, over the peer's whole budget of ${terms.buffer}`;
  const advice = `Split it into requests of at most ${maxItems} items`;
  throw new PeerbusError('QUOTA_TOO_SMALL', `${problem}. ${advice}.`, { peer, data: { maxItems } });
}
