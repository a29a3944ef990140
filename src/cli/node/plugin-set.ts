import { faultOf } from '../../node/check-options.js';
import { PeerbusError } from '../../node/errors.js';
import type { PluginClass, PluginEntry } from '../../plugin/configure.js';
import { type Given, isTable } from '../config/given.js';
import type { PluginChoice } from '../config/plugin-choices.js';
import { unquoted } from '../config/values.js';
import { classOf, loadPlugins } from '../loader/plugin-module.js';

type Options = Record<string, unknown>;

interface Member {
  readonly module: string;
  /** What its constructor is given. A module's own `configure` may have made it any value. */
  options: unknown;
  /** The options that came from a config file, by name. */
  readonly given: Map<string, Given>;
}

/** The plugins of a node that the command starts, each once, with the options of all sources merged. */
export class PluginSet {
  private readonly members = new Map<PluginClass, Member>();

  /** Lists a plugin. A later option replaces an earlier one of the same name. */
  add(module: string, entry: PluginEntry): Member {
    const member = this.members.get(classOf(entry)) ?? { module, options: undefined, given: new Map() };
    this.members.set(classOf(entry), member);
    if (typeof entry === 'function') return member;
    const { options } = entry;
    member.options = isTable(member.options) && isTable(options) ? { ...member.options, ...options } : options;
    return member;
  }

  /** Loads a module, and lists its plugins or takes them off the list. */
  async choose({ module, enabled, given, options }: PluginChoice): Promise<void> {
    const entries = await loadPlugins(module, given.source.folder).catch((cause: PeerbusError) => {
      throw new PeerbusError(cause.code, given.mistake(cause.message).message, { cause });
    });
    for (const entry of entries) {
      if (enabled) this.add(module, entry);
      else this.members.delete(classOf(entry));
    }
    const [Class, another] = entries.map(classOf);
    if (!Class || options.length === 0) return;
    if (another)
      throw given.mistake(`It has several plugins. Say whose options these are, as in "MODULE#${Class.name}".`);
    const member = this.add(module, {
      Class,
      options: Object.fromEntries(options.map(({ key, value }) => [key, plain(value)])),
    });
    for (const option of options) member.given.set(option.key, option);
  }

  has(Class: PluginClass): boolean {
    return this.members.has(Class);
  }

  /** Adds items to an option that is a list, and lists the plugin if there are any. */
  extend(module: string, Class: PluginClass, option: string, items: readonly string[]): void {
    if (items.length === 0) return;
    const { options } = this.add(module, Class);
    const earlier = (isTable(options) && options[option]) || [];
    this.add(module, { Class, options: { [option]: [earlier, items].flat() } });
  }

  /** Each plugin's options, under the name that a config file would give it. */
  describe(): Options {
    const members = [...this.members];
    const entries = members.map(([Class, { module, options }]) => {
      const shared = members.some(([Other, other]) => Other !== Class && other.module === module);
      return [shared ? `${module}#${Class.name}` : module.replace(/^peerbus\//, ''), options ?? {}];
    });
    return Object.fromEntries(entries);
  }

  /**
   * Runs `build` with the plugins. Only a plugin knows which of its options are numbers. So when its `checkOptions`
   * refuses one that is in quotes, and would take it without them, `build` runs again. Any other refusal gets its line.
   */
  async use<T>(build: (plugins: PluginEntry[]) => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await build(
          [...this.members].map(([Class, { options }]) => (options === undefined ? Class : { Class, options })),
        );
      } catch (thrown) {
        if (!(thrown instanceof PeerbusError)) throw thrown;
        this.mend(thrown);
      }
    }
  }

  /**
   * Takes the quotes off the option that was refused, or throws. Each return leaves one string less, so retries end.
   */
  private mend(error: PeerbusError): void {
    const holders = [...this.members.values()].flatMap(({ options, given }) =>
      [...given.values()].flatMap((option) => (isTable(options) ? holdersOf(options, option) : [])),
    );
    const fault = faultOf(error);
    if (!fault) {
      // A check of the plugin's own shows which value it means by quoting it.
      const isQuoted = ({ value }: Given): boolean => typeof value === 'string' && error.message.includes(`'${value}'`);
      const [, option] = holders.find(([, each]) => isQuoted(each)) ?? [];
      throw option && ['BAD_OPTION', 'BAD_ADDRESS'].includes(error.code) ? option.mistake(error.message) : error;
    }

    const { options, key, rule } = fault;
    // A plugin may check a copy of its options, with its defaults filled in.
    const alike = holders.filter(
      ([table, option]) => option.key === key && Object.is(table[key], Reflect.get(options, key)),
    );
    const [table, option] = alike.find(([each]) => each === options) ?? alike[0] ?? [];
    if (!table || !option) throw error;
    const meant = unquoted(table[key]);
    if (Object.is(meant, table[key]) || !rule?.test(meant)) throw option.mistake(error.message);
    table[key] = meant;
  }
}

/** A given value and all that is nested in it, each with the table that now holds it. */
function holdersOf(table: Options, given: Given): [Options, Given][] {
  // Only a table or a list has children, and either can be indexed by their keys.
  const inner = table[given.key] as Options | undefined;
  return [[table, given], ...(inner ? given.children.flatMap((child) => holdersOf(inner, child)) : [])];
}

/** The parsers make objects with no prototype, which a plugin would not expect. */
function plain(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(plain);
  return isTable(value) ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)])) : value;
}
