import type { Keys } from './job.js';

/**
 * Lines a reply up with the items asked for. In the result, `undefined` stands for an item that the peer lacks, and
 * items past the end were only cut off. There is no result if the reply holds something that was not asked for.
 */
export function lineUp<Item, Value>(
  items: readonly Item[],
  reply: readonly (Value | undefined)[],
  keys: Keys<Item, Value> | undefined,
): readonly (Value | undefined)[] | undefined {
  if (!Array.isArray(reply)) throw new TypeError("The job's fetch must resolve to an array.");
  if (reply.length > items.length) return undefined;
  // msgpack and JSON may carry a gap as null.
  const values: (Value | undefined)[] = Array.from(reply, (value) => value ?? undefined);
  const lined = keys ? byKey(items, values, keys) : values;
  return lined?.length === 0 ? items.map(() => undefined) : lined;
}

function byKey<Item, Value>(
  items: readonly Item[],
  values: readonly (Value | undefined)[],
  keys: Keys<Item, Value>,
): (Value | undefined)[] | undefined {
  const itemKeys = items.map((item) => keys.ofItem(item));
  const asked = new Set(itemKeys);
  const found = new Map<unknown, Value>();
  for (const value of values) {
    if (value === undefined) continue;
    const key = keys.ofValue(value);
    if (!asked.has(key)) return undefined;
    found.set(key, value);
  }
  const answered = itemKeys.findLastIndex((key) => found.has(key)) + 1;
  return itemKeys.slice(0, answered).map((key) => found.get(key));
}
