import type { Container } from 'inversify';
import type { Context, HandlerOptions } from '../message/context.js';
import type { Type } from '../message/types.js';
import { messageOf, PeerbusError } from '../node/errors.js';
import { Store } from '../platform/store.js';
import type { PluginClass, PluginEntry } from './configure.js';
import { announcedName, handlerMark, pluginRecord } from './decorators.js';
import { HOOK_NAMES, type Hooks } from './hooks.js';
import { type Injector, nameOf, type Token, withInjector } from './inject.js';
import { buildDecorated, isBoundIn, type NodeScope, needsOf, resolveBound } from './inversify-bridge.js';
import { type MarkRecord, marksOf } from './method-decorator.js';
import { markedMethods, PluginRegistry } from './plugin-registry.js';
import { type PluginInfo, Plugins } from './plugins.js';

/** A plugin that has been built. */
export interface InstalledPlugin extends PluginInfo {
  readonly instance: Hooks;
  readonly handlers: readonly {
    readonly type: Type;
    readonly handler: (value: unknown, ctx: Context) => unknown;
    readonly options: HandlerOptions;
  }[];
}

/** What a node gives its plugin host. */
export interface HostSetup {
  /** Built first, unless `plugins` gives one a place of its own. */
  readonly defaults: readonly PluginClass[];
  readonly plugins: readonly PluginEntry[];
  readonly container: Container | undefined;
  readonly services: ReadonlyMap<Token, object>;
  /** Services of which each class gets a version of its own, by its label. */
  readonly perPlugin: ReadonlyMap<Token, (label: string) => object>;
}

/** Builds one node's plugins, and what they inject. */
export class PluginHost {
  /** Each listed class in the order of building, and the arguments for its constructor. */
  private readonly listed: Map<PluginClass, unknown[]>;
  private readonly built = new Map<Token, object>();
  private readonly registry = new PluginRegistry();
  /** The classes under construction, outermost first. */
  private readonly chain: Token[] = [];
  private storeOwners: Map<string, PluginClass> | undefined;
  private onInstalled: ((plugin: InstalledPlugin) => void) | undefined;

  constructor(private readonly setup: HostSetup) {
    const entries = readEntries(setup.plugins);
    const defaults = setup.defaults.filter((Class) => !entries.has(Class));
    this.listed = new Map([...defaults.map((Class): [PluginClass, unknown[]] => [Class, []]), ...entries]);
    this.built.set(Plugins, this.registry);
  }

  /** Builds everything. A plugin is announced when its constructor ends, which is after those of what it injects. */
  install(onInstalled: (plugin: InstalledPlugin) => void): void {
    this.onInstalled = onInstalled;
    for (const Class of this.listed.keys()) this.resolve(Class, false, undefined);
    this.onInstalled = undefined;
    this.registry.seal();
  }

  /** What `inject` would give, if that is there already. It builds nothing. */
  get<T>(token: Token<T>): T {
    const found = this.existing(token) ?? this.existing(this.listedSubclass(token));
    // What is kept under a class is an instance of it.
    if (found) return found as T;
    const advice = this.isListed(token) ? 'It is not built yet: use inject() in a constructor' : "Add it to 'plugins'";
    throw new PeerbusError('BAD_PLUGIN', `${nameOf(token)} is not installed on this node. ${advice}.`);
  }

  private existing(token: Token | undefined): object | undefined {
    return token === undefined ? undefined : (this.setup.services.get(token) ?? this.built.get(token));
  }

  private resolve(token: Token, optional: boolean, asker: PluginClass | undefined): unknown {
    const own = asker && this.setup.perPlugin.get(token);
    if (own) return own(token === Store ? this.claimStore(asker) : labelOf(asker));
    const existing = this.existing(token);
    if (existing) return existing;
    if (this.isListed(token)) return this.build(token);

    const parent = this.setup.container;
    if (parent && asker && isToken(token) && isBoundIn(parent, token)) {
      return resolveBound(token, { ...this.scopeOf(asker), parent });
    }
    const subclass = this.listedSubclass(token);
    if (subclass) return this.resolve(subclass, false, asker);
    if (optional && isToken(token)) return undefined;
    if (isClass(token)) return this.build(token);
    throw this.failure('BAD_PLUGIN', whyMissing(token));
  }

  private build(Class: PluginClass): object {
    if (this.chain.includes(Class)) {
      const cycle = [...this.chain.slice(this.chain.indexOf(Class)), Class].map(nameOf).join(' → ');
      const advice = 'Let one of them use node.get() in a hook';
      throw new PeerbusError('DEPENDENCY_CYCLE', `Plugins inject each other: ${cycle}. ${advice}.`);
    }
    this.chain.push(Class);
    try {
      const instance = withInjector(this.injectorOf(Class), () => this.construct(Class));
      const isPlugin = this.isListed(Class) || pluginRecord(Class) !== undefined;
      const marks = marksOf(instance);
      this.checkMarks(marks, instance, isPlugin);
      for (const { plugin } of marks) {
        if (plugin && !(instance instanceof plugin())) this.resolve(plugin(), false, Class);
      }
      if (isPlugin) this.announce(instance, Class);
      this.built.set(Class, instance);
      return instance;
    } catch (thrown) {
      throw thrown instanceof PeerbusError ? thrown : this.failure('PLUGIN_FAILED', messageOf(thrown), thrown);
    } finally {
      this.chain.pop();
    }
  }

  private construct(Class: PluginClass): object {
    const args = this.listed.get(Class) ?? [];
    const needs = needsOf(Class);
    if (needs && args.length === 0) return buildDecorated(Class, needs, this.scopeOf(Class));
    if (needs?.some((need) => !need.isFromTypescriptParamType)) {
      const advice = "Bind its options in the container, or use peerbus's inject()";
      throw this.failure('BAD_OPTION', `inversify fills this class, so configure() cannot. ${advice}.`);
    }
    return Reflect.construct(Class, args);
  }

  private checkMarks(marks: readonly MarkRecord[], instance: object, isPlugin: boolean): void {
    for (const { key, decorator, methodName, get } of marks) {
      const what = `@${decorator} method ${String(methodName)}()`;
      if (!isPlugin) throw this.failure('BAD_PLUGIN', `its ${what} would never run. Give the class @plugin().`);
      if (typeof get(instance) !== 'function') throw this.failure('BAD_PLUGIN', `its ${what} is not a function.`);
      if (key === handlerMark.key && HOOK_NAMES.some((hook) => hook === methodName)) {
        throw this.failure('BAD_PLUGIN', `its ${what} has the name of a hook. Rename it.`);
      }
    }
  }

  private announce(instance: object, Class: PluginClass): void {
    const { name, versions } = pluginRecord(Class) ?? { name: undefined, versions: [] };
    const owner = name === undefined ? undefined : this.registry.named(name);
    if (owner) {
      const other = nameOf(owner.instance.constructor);
      throw this.failure('BAD_PLUGIN', `${other} has the name '${name}' too. Rename one, or list only one.`);
    }
    const plugin = { label: labelOf(Class), instance, name, versions };
    const handlers = markedMethods(plugin, handlerMark).map(({ value, call }) => ({ ...value, handler: call }));
    this.registry.add(plugin);
    this.onInstalled?.({ ...plugin, handlers });
  }

  /** Two classes with one label would overwrite each other's data. */
  private claimStore(Class: PluginClass): string {
    const label = labelOf(Class);
    this.storeOwners ??= new Map();
    if ((this.storeOwners.get(label) ?? Class) !== Class) {
      const advice = 'Give one a name of its own with @plugin({ name })';
      throw this.failure('BAD_PLUGIN', `another class keeps its data under '${label}' too. ${advice}.`);
    }
    this.storeOwners.set(label, Class);
    return label;
  }

  private listedSubclass(token: Token): PluginClass | undefined {
    if (!isClass(token) || this.listed.has(token)) return undefined;
    const subclasses = [...this.listed.keys()].filter((Class) => Class.prototype instanceof token);
    if (subclasses.length < 2) return subclasses[0];
    const problem = `${nameOf(token)} could mean ${subclasses.map(nameOf).join(' or ')}`;
    throw this.failure('BAD_PLUGIN', `${problem}. Ask for one of those.`);
  }

  private isListed(token: Token): token is PluginClass {
    return isClass(token) && this.listed.has(token);
  }

  private injectorOf(Class: PluginClass): Injector {
    return (token, optional) => this.resolve(token, optional, Class);
  }

  private scopeOf(Class: PluginClass): NodeScope {
    const tokens = new Set([...this.setup.services.keys(), ...this.built.keys(), ...this.listed.keys()]);
    return { parent: this.setup.container, tokens, injector: this.injectorOf(Class) };
  }

  private failure(code: string, problem: string, cause?: unknown): PeerbusError {
    const where = this.chain.length > 0 ? `Cannot build ${this.chain.map(nameOf).join(' → ')}: ` : '';
    return new PeerbusError(code, where + problem, { cause });
  }
}

/** Each class of the `plugins` option, at the place of its first mention, with the arguments for its constructor. */
function readEntries(entries: readonly PluginEntry[]): Map<PluginClass, unknown[]> {
  const listed = new Map<PluginClass, unknown[]>();
  for (const [index, entry] of entries.entries()) {
    const Class = typeof entry === 'function' ? entry : entry?.Class;
    if (!isClass(Class)) {
      const advice = 'List the class itself, or configure(Class, options). If it is undefined, check its import';
      throw new PeerbusError('BAD_OPTION', `plugins[${index}] is not a class. ${advice}.`);
    }
    const known = listed.get(Class) ?? [];
    if (typeof entry !== 'function' && known.length > 0) {
      throw new PeerbusError('BAD_OPTION', `${nameOf(Class)} is configured twice. Merge the two sets of options.`);
    }
    listed.set(Class, typeof entry === 'function' ? known : [entry.options]);
  }
  return listed;
}

/** An abstract class passes too: at run time nothing tells it from another. */
function isClass(value: unknown): value is PluginClass {
  return typeof value === 'function' && value.prototype !== undefined;
}

function isToken(value: unknown): boolean {
  return isClass(value) || typeof value === 'string' || typeof value === 'symbol';
}

function labelOf(Class: PluginClass): string {
  return announcedName(Class) ?? nameOf(Class);
}

function whyMissing(token: unknown): string {
  if (token === undefined) return 'inject() was given undefined. Do two files import each other?';
  if (!isToken(token)) return 'inject() takes a class, a string or a symbol.';
  return `nothing is bound to ${nameOf(token)}. Bind it in the container that createNode() is given.`;
}
