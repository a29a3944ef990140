import { type Address, parseAddress, parseId } from '../identity/address.js';
import { rules } from './check-options.js';
import { PeerbusError } from './errors.js';
import { isPromise } from './promises.js';
import { shortId } from './wording.js';

/** One node: by id, by addresses, or by both. */
export interface DialTarget {
  readonly id: string | undefined;
  readonly addresses: readonly Address[];
}

/** What stands where strings should, and the usual cause of that. */
function describe(items: unknown[]): string {
  if (items.length === 0) return "an empty list (a node has addresses only if given 'listen')";
  const stray = items.find((item) => typeof item !== 'string');
  if (stray === undefined || isPromise(stray)) return `${stray ? 'a promise' : stray} (is an await missing?)`;
  return rules.object.test(stray) ? "an object (of a node or a peer, pass its 'addresses' or its 'id')" : 'no string';
}

/**
 * Reads what `connect` was given. An id on any address holds for all.
 * A node has an id in each protocol that it speaks, and they differ in length. Of several, the shortest is dialed.
 */
export function parseTarget(target: string | readonly string[]): DialTarget {
  const items: unknown[] = [target].flat();
  if (items.length === 0 || items.some((item) => typeof item !== 'string')) {
    const problem = describe(items);
    throw new PeerbusError('BAD_ADDRESS', `connect() takes an address, a list of them, or an id, but got ${problem}.`);
  }
  const ids = new Set<string>();
  const addresses: Address[] = [];
  for (const text of items as string[]) {
    const bare = parseId(text);
    const address = bare === undefined ? parseAddress(text) : undefined;
    const id = bare ?? address?.id;
    if (id !== undefined) ids.add(id);
    if (address) addresses.push(address);
  }
  if (new Set([...ids].map(({ length }) => length)).size < ids.size) {
    const problem = `The addresses belong to ${ids.size} nodes (${[...ids].map(shortId).join(', ')})`;
    throw new PeerbusError('BAD_ADDRESS', `${problem}. Call connect() once for each.`);
  }
  const [id] = [...ids].sort((a, b) => a.length - b.length);
  const usable = addresses.filter((address) => (address.id ?? id) === id);
  return { id, addresses: usable.map((address) => ({ ...address, id })) };
}
