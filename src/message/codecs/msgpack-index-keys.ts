/**
 * Keys such as `1023`. An object that is given one gets a slot for every smaller number too, so that five bytes would
 * take 12 KiB. The library builds its objects itself: it gets such keys behind a mask, which is taken off afterwards.
 */
import { Fault } from './failures.js';

const MASK = '\0';
const INDEX = /^\d{1,10}$/;
/** An object that has once had this index keeps its indexes in a hash table for good. */
const FAR_INDEX = 2 ** 30;

/** Whether an object may take `key` for an index. */
export function isIndex(key: string): boolean {
  return key.charCodeAt(0) <= 0x39 && INDEX.test(key);
}

/** A map's key as the library is to set it. One that looks masked is masked too, so that it comes back as it was. */
export function maskKey(key: unknown): string {
  if (typeof key === 'number') return MASK + key;
  if (typeof key !== 'string') throw new Fault('has a key that is neither a string nor a number');
  return isIndex(key) || key[0] === MASK ? MASK + key : key;
}

/** `fields` with its keys as they were sent, in memory that goes by their number alone. */
export function unmaskKeys(fields: Record<string, unknown>, keys: readonly string[]): Record<string, unknown> {
  if (!keys.some((key) => key[0] === MASK)) return fields;
  const sparse: Record<string, unknown> = {};
  sparse[FAR_INDEX] = undefined;
  delete sparse[FAR_INDEX];
  for (const key of keys) sparse[key[0] === MASK ? key.slice(1) : key] = fields[key];
  return sparse;
}
