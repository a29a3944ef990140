import { formatAddress, PeerbusError, parseAddress, parseId, printable } from '../../src/core.js';
import { entriesOf } from '../primitives/index.js';

/** One node to dial. */
export interface Target {
  /** Unknown if none of its addresses names it. */
  readonly id: string | undefined;
  /** In canonical form. Empty for a bare id, which the node's resolvers look up. */
  readonly addresses: readonly string[];
}

/** Addresses or ids as people type them: in an array, or in one string with commas or spaces between them. */
export type NodeList = string | readonly string[];

/** The nodes of a list, each once. Addresses with the same id are one node's. Throws `BAD_ADDRESS`. */
export function parseTargets(list: NodeList): Target[] {
  const targets = new Map<string, Target>();
  for (const entry of entriesOf(list)) {
    const target = parseEntry(entry);
    const key = keyOf(target);
    targets.set(key, merge(targets.get(key) ?? target, target));
  }
  return [...targets.values()];
}

/** The ids of a list, whose addresses must each name one. */
export function parseIds(list: NodeList): string[] {
  return parseTargets(list).map(({ id, addresses }) => {
    if (id !== undefined) return id;
    const problem = `'${printable(String(addresses))}' has no id, and trust goes by id`;
    throw new PeerbusError('BAD_ADDRESS', `${problem}. Give the id alone, or an address like 'tcp://ID@host:4001'.`);
  });
}

/** What tells one target from another: its id, or else its address. */
export function keyOf({ id, addresses }: Target): string {
  return id ?? addresses.join(' ');
}

/** One node with the addresses of both, the first's first. */
export function merge(first: Target, second: Target): Target {
  return { id: first.id, addresses: [...new Set([...first.addresses, ...second.addresses])] };
}

/** Whether one of the target's addresses leads where `address` does, whatever ids they name. */
export function isAt(target: Target, address: string): boolean {
  const place = withoutId(address);
  return target.addresses.some((each) => withoutId(each) === place);
}

function withoutId(canonical: string): string {
  return canonical.replace(/(?<=^[^/]*\/\/)[^@/?]*@/, '');
}

/** One address or id. Unlike a list it is never split, so a stranger cannot hide a second address in its path. */
export function parseEntry(entry: string): Target {
  const id = parseId(entry);
  if (id !== undefined) return { id, addresses: [] };
  const address = parseAddress(entry);
  return { id: address.id, addresses: [formatAddress(address)] };
}
