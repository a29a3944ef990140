import { checkOptions, type OptionRule, PeerbusError, rules } from '../../src/core.js';

/** A method's parameters in order: their names, or a rule for each. A name that ends in `?` may be left out. */
export type Params = readonly string[] | Readonly<Record<string, OptionRule>>;

const ANY: OptionRule = { expected: 'anything', test: () => true };
/** JavaScript would move a key such as `'0'` to the front. */
const NAME = /^[A-Za-z]\w*\??$/;

/** What the option `params` accepts. */
export const PARAMS: OptionRule = {
  expected: 'a list of names, or an object with a rule for each name',
  test(given) {
    if (!rules.list.test(given) && !rules.object.test(given)) return false;
    return entriesOf(given as Params).every(([name, rule]) => NAME.test(name) && typeof rule?.test === 'function');
  },
};

function entriesOf(params: Params): [name: string, rule: OptionRule][] {
  return Array.isArray(params) ? params.map((name) => [name, ANY]) : Object.entries(params);
}

/** Turns what a caller gave, by name or by position, into one method's arguments. */
export class Signature {
  /** As they were declared, with any `?`. */
  readonly names: readonly string[];
  private readonly rules: Record<string, OptionRule>;

  constructor(
    private readonly method: string,
    params: Params,
  ) {
    const entries = entriesOf(params);
    this.names = entries.map(([name]) => name);
    this.rules = Object.fromEntries(entries.map(([name, rule]) => [name.replace('?', ''), rule]));
  }

  /** One argument for each parameter. Throws `BAD_PARAMS`. */
  bind(given: object): unknown[] {
    const keys = Object.keys(this.rules);
    if (Array.isArray(given) && given.length > keys.length) throw this.misuse(`was given ${given.length} parameters`);
    const entries = Array.isArray(given) ? given.map((value, at) => [keys[at], value]) : Object.entries(given);
    // JSON has no `undefined`, so `null` skips a parameter, unless its rule takes it as a value.
    const skips = (key: string): boolean => this.names.includes(`${key}?`) && !this.rules[key]?.test(null);
    const named = new Map(entries.map(([key, value]) => [key, value === null && skips(key) ? undefined : value]));
    try {
      checkOptions(this.method, Object.fromEntries(named), this.rules);
    } catch (thrown) {
      if (!(thrown instanceof PeerbusError)) throw thrown;
      throw new PeerbusError('BAD_PARAMS', thrown.message.replace(" option '", " parameter '"));
    }
    const missing = this.names.find((name) => !name.endsWith('?') && named.get(name) === undefined);
    if (missing) throw this.misuse(`needs '${missing}'`);
    return keys.map((key) => named.get(key));
  }

  private misuse(problem: string): PeerbusError {
    return new PeerbusError('BAD_PARAMS', `${this.method} ${problem}. It takes: ${this.names.join(', ') || 'none'}.`);
  }
}
