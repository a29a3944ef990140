/** `Map` and `Set`, which travel as arrays that start with a tag. */

import { Fault } from './failures.js';
import { MAP_TAG, malformed, SET_TAG } from './msgpack-extensions.js';
import { unmaskKeys } from './msgpack-index-keys.js';

/** There are too few whole numbers below this for many to share a hash. */
const SMALL_KEY = 2 ** 20;
const MAX_LARGE_KEYS = 1024;

/**
 * V8 hashes numbers and bigints with no secret, so a peer could pick keys that all collide, and building the collection
 * would take quadratic time. This bounds how many such keys one may have.
 */
export function checkKeys(keys: Iterable<unknown>): void {
  let large = 0;
  for (const key of keys) {
    const isSmall = typeof key === 'number' && Number.isInteger(key) && key >= 0 && key < SMALL_KEY;
    if (isSmall || (typeof key !== 'number' && typeof key !== 'bigint')) continue;
    if (++large <= MAX_LARGE_KEYS) continue;
    throw new Fault(
      `has a Map or Set with over ${MAX_LARGE_KEYS} numeric keys that are not whole numbers from 0 to ` +
        `${SMALL_KEY - 1}. Use strings as keys, or send an array`,
    );
  }
}

/** Turns the tagged arrays within a freshly decoded value into collections, and unmasks its keys. */
export function reviveCollections(value: unknown): unknown {
  if (value === MAP_TAG || value === SET_TAG) return malformed('collection');
  if (Array.isArray(value)) return reviveArray(value);
  if (typeof value !== 'object' || value === null || Object.getPrototypeOf(value) !== Object.prototype) return value;
  // Its prototype has shown it to be a plain object.
  const fields = value as Record<string, unknown>;
  const keys = Object.keys(fields);
  for (const key of keys) fields[key] = reviveCollections(fields[key]);
  return unmaskKeys(fields, keys);
}

function reviveArray(items: unknown[]): unknown {
  const tag = items[0] === MAP_TAG || items[0] === SET_TAG ? items.shift() : undefined;
  for (let index = 0; index < items.length; index++) items[index] = reviveCollections(items[index]);
  if (!tag) return items;
  checkKeys(tag === SET_TAG ? items : items.filter((_, index) => index % 2 === 0));
  if (tag === SET_TAG) return new Set(items);
  if (items.length % 2 !== 0) return malformed('Map');
  const map = new Map<unknown, unknown>();
  for (let index = 0; index < items.length; index += 2) map.set(items[index], items[index + 1]);
  return map;
}
