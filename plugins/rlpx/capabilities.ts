import { checkOptions, type OptionRule, PeerbusError, rules, type Type } from '../../src/core.js';
import { type Capability, type CapabilityId, entriesOf, labelOf } from './capability.js';
import { MessageTable } from './message-table.js';

const MAX_LENGTH = 1024;
/** With these, every message id is below 2¹⁶. */
const MAX_CAPABILITIES = 63;
/** Past this many sets of shared capabilities, a link's table is not kept for others. */
const MAX_TABLES = 64;

const NAME: OptionRule = {
  expected: '1 to 8 ASCII characters, with no spaces',
  test: (name) => typeof name === 'string' && /^[!-~]{1,8}$/.test(name),
};

/** The capabilities that a node offers. */
export class Capabilities {
  /** By name, and then by version. */
  readonly offered: Capability[] = [];
  private readonly tables = new Map<string, MessageTable>();

  add(capability: Capability): void {
    // `null` fails a rule, where `undefined` would count as left out.
    const given = { name: null, version: null, messages: null, ...withoutUndefined(capability) };
    checkOptions<object>('addCapability()', given, {
      name: NAME,
      version: rules.integer(0, 2 ** 32 - 1),
      messages: { expected: 'an object of types by their codes', test: (value: unknown) => Object(value) === value },
      length: rules.integer(0, MAX_LENGTH),
      requestId: rules.oneOf('outside', 'inside'),
    });
    const problem = this.problemWith(capability);
    if (problem) throw new PeerbusError('BAD_OPTION', `The capability ${labelOf(capability)} ${problem}.`);
    this.offered.push(capability);
    this.offered.sort((a, b) => (a.name === b.name ? a.version - b.version : a.name < b.name ? -1 : 1));
  }

  /** Of each name that both ends list, the highest version that both do. Links that agree share one table. */
  match(theirs: readonly CapabilityId[]): MessageTable {
    const both = this.offered.filter((ours) => theirs.some((other) => labelOf(other) === labelOf(ours)));
    const shared = both.filter(({ name }, index) => both[index + 1]?.name !== name);
    const key = shared.map(labelOf).join(' ');
    const table = this.tables.get(key) ?? new MessageTable(shared);
    if (this.tables.size < MAX_TABLES) this.tables.set(key, table);
    return table;
  }

  private problemWith(capability: Capability): string | undefined {
    if (this.offered.some((other) => labelOf(other) === labelOf(capability))) return 'is added twice';
    if (this.offered.length === MAX_CAPABILITIES)
      return `is one more than the ${MAX_CAPABILITIES} that a node may have`;
    const entries = entriesOf(capability);
    const types = entries.map(([, type]) => type);
    const foreign = this.offered.filter(({ name }) => name !== capability.name).flatMap(entriesOf);
    const known = this.offered.flatMap(entriesOf);
    const last = (capability.length ?? MAX_LENGTH) - 1;
    for (const [index, [code, type]] of entries.entries()) {
      if (!rules.integer(0, last).test(code)) return `has a code that is not from 0 to ${last}`;
      if (!['message', 'request', 'reply'].includes(type?.kind)) {
        return `needs a message, a request or a request's .reply under the code ${code}`;
      }
      const what = `'${type.name}'`;
      const same = (other: Type): boolean =>
        other.name === type.name && (other.kind === 'reply') === (type.kind === 'reply');
      if (types.slice(0, index).some(same)) return `has ${what} under two codes`;
      if (foreign.some(([, other]) => same(other))) return `has ${what}, as another capability does. Rename one`;
      if (known.some(([, other]) => same(other) && other !== type)) {
        return `has another ${what} than its other versions. Share the type, or give each shape a name of its own`;
      }
      if (type.reply && !types.includes(type.reply)) return `has no code for the reply to ${what}. List its .reply`;
      if (type.kind === 'reply' && !types.some((other) => other?.reply === type)) {
        return `has the reply to ${what}, but not the request`;
      }
      if (type.kind !== 'message' && type.codec.name !== 'rlp') return `needs rlp() codecs for the request ${what}`;
    }
    return undefined;
  }
}

function withoutUndefined(object: object): object {
  return Object.fromEntries(Object.entries(object ?? {}).filter(([, value]) => value !== undefined));
}
