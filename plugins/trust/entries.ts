import {
  checkOptions,
  type OptionRule,
  PeerbusError,
  parseAddress,
  parseId,
  printable,
  rules,
} from '../../src/core.js';
import { parseTargets } from '../peering/index.js';

const MAX_NAME_LENGTH = 64;

/** A node on the list. */
export interface TrustedPeer {
  /** Its key. */
  readonly id: string;
  readonly name: string | undefined;
  /** Where `node.connect(id)` looks for it. */
  readonly addresses: readonly string[];
}

/** A node to trust: its id or an address that has its id, or those with a name. */
export type TrustEntry =
  | string
  | {
      readonly name?: string | undefined;
      /** May be left out if an address has it. */
      readonly id?: string | undefined;
      readonly address?: string | readonly string[] | undefined;
    };

export const NAME: OptionRule = {
  expected: `1 to ${MAX_NAME_LENGTH} printable characters that are no id, with no space at either end`,
  test: (name) =>
    typeof name === 'string' &&
    name !== '' &&
    name.length <= MAX_NAME_LENGTH &&
    name === printable(name).trim() &&
    parseId(name) === undefined,
};

/** Reads an entry as people type it. Throws `BAD_OPTION` or `BAD_ADDRESS`. */
export function readEntry(entry: TrustEntry): TrustedPeer {
  const fields = typeof entry === 'string' ? { address: entry } : entry;
  checkOptions('a trusted peer', fields, { name: NAME, id: rules.string, address: rules.strings });
  const targets = parseTargets([fields.id ?? [], fields.address ?? []].flat());
  const [id, another] = targets.flatMap((target) => target.id ?? []);
  if (id === undefined || another !== undefined) {
    const problem = `Trust goes by id, and this entry has ${id === undefined ? 'none' : 'several'}`;
    throw new PeerbusError('BAD_ADDRESS', `${problem}. Give one id, or an address like 'tcp://ID@host:4001'.`);
  }
  const addresses = targets.flatMap((target) => target.addresses.map((address) => withId(address, id)));
  return Object.freeze({ id, name: fields.name, addresses: Object.freeze([...new Set(addresses)]) });
}

/** The id that a text is, or that it has as an address. */
export function idIn(text: string): string | undefined {
  try {
    return parseId(text) ?? parseAddress(text).id;
  } catch {
    return undefined;
  }
}

function withId(canonical: string, id: string): string {
  return canonical.includes(`//${id}@`) ? canonical : canonical.replace('//', `//${id}@`);
}
