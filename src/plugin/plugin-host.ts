import { Container, type ServiceIdentifier } from 'inversify';
import type { HandlerOptions } from '../message/context.js';
import type { Registration } from '../message/router.js';
import type { Type } from '../message/types.js';
import { messageOf, PeerbusError } from '../node/errors.js';
import type { PluginClass, PluginEntry } from './configure.js';
import { handlerRecords, pluginRecord } from './decorators.js';
import { HOOK_NAMES, type Hooks } from './hooks.js';
import { inject, nameOf, type Token, withInjector } from './inject.js';

/** Where inversify's own decorators record what a class needs. A test pins it to the version in use. */
const INVERSIFY_METADATA = '@inversifyjs/core/classMetadataReflectKey';

interface InversifyNeed {
  readonly value?: unknown;
  readonly optional?: boolean;
}

interface InversifyMetadata {
  readonly constructorArguments: (InversifyNeed | undefined)[];
  readonly properties: Map<unknown, InversifyNeed>;
}

/** A plugin that has been built. */
export interface InstalledPlugin {
  /** Its announced name, or else that of its class. */
  readonly label: string;
  readonly instance: Hooks;
  readonly name: string | undefined;
  readonly versions: readonly number[];
  readonly handlers: readonly { type: Type; handler: Registration['handler']; options: HandlerOptions }[];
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

/** Builds one node's plugins, and what they inject, into its inversify container. */
export class PluginHost {
  private readonly container: Container;
  /** Each listed class, and the arguments for its constructor. */
  private readonly listed = new Map<Token, unknown[]>();
  private readonly owners = new Map<string, string>();
  /** The classes under construction, outermost first. */
  private readonly chain: Token[] = [];
  private onInstalled: (plugin: InstalledPlugin) => void = () => {};

  constructor(private readonly setup: HostSetup) {
    this.container = new Container(setup.container ? { parent: setup.container } : {});
    for (const [token, service] of setup.services) this.bind(token, service);
    this.bind(Container, this.container);
    for (const entry of setup.plugins) this.list(entry);
  }

  /** Builds everything. A plugin is announced when its constructor ends, which is after those of what it injects. */
  install(onInstalled: (plugin: InstalledPlugin) => void): void {
    this.onInstalled = onInstalled;
    const defaults = this.setup.defaults.filter((Class) => !this.listed.has(Class));
    const order = [...defaults, ...this.listed.keys()];
    for (const Class of defaults) this.listed.set(Class, []);
    for (const Class of order) this.resolve(Class, false);
  }

  /** What is installed or bound. It builds no plugin. */
  get<T>(token: Token<T>): T {
    if (token !== undefined && this.container.isBound(identifier(token)))
      return this.container.get<T>(identifier(token));
    throw new PeerbusError('BAD_PLUGIN', `${nameOf(token)} is not installed on this node. Add it to 'plugins'.`);
  }

  private list(entry: PluginEntry): void {
    const Class = typeof entry === 'function' ? entry : entry?.Class;
    if (typeof Class !== 'function' || !Class.prototype) {
      const advice = 'List the class itself, or configure(Class, options), and not an instance';
      throw new PeerbusError('BAD_OPTION', `An entry of 'plugins' is not a class. ${advice}.`);
    }
    const known = this.listed.get(Class) ?? [];
    if (typeof entry !== 'function' && known.length > 0) {
      throw new PeerbusError('BAD_OPTION', `${nameOf(Class)} is configured twice. Merge the two sets of options.`);
    }
    this.listed.set(Class, typeof entry === 'function' ? known : [entry.options]);
  }

  private resolve(token: Token, optional: boolean): unknown {
    if (token === undefined)
      throw this.failure('BAD_PLUGIN', 'inject() was given undefined. Do two files import each other?');
    const id = identifier(token);
    const args = this.listed.get(token);
    if (this.container.isCurrentBound(id) || (!args && this.container.isBound(id))) return this.container.get(id);
    if (optional && !args) return undefined;
    if (typeof token !== 'function')
      throw this.failure('BAD_PLUGIN', `The container has no binding for ${nameOf(token)}.`);
    if (this.chain.includes(token)) {
      const cycle = [...this.chain.slice(this.chain.indexOf(token)), token].map(nameOf).join(' → ');
      throw new PeerbusError(
        'DEPENDENCY_CYCLE',
        `Plugins inject each other: ${cycle}. Use node.get() in a hook for one.`,
      );
    }

    // Only an abstract class is no `PluginClass`, and at run time it can be built all the same.
    const Class = token as PluginClass;
    const record = pluginRecord(Class);
    const label = record?.name ?? nameOf(Class);
    this.chain.push(token);
    try {
      const instance = withInjector(
        (needed, isOptional) => this.setup.perPlugin.get(needed)?.(label) ?? this.resolve(needed, isOptional),
        () => this.build(Class, args ?? []),
      );
      this.bind(token, instance);
      if (args || record) this.announce(instance, Class, label);
      return instance;
    } catch (thrown) {
      throw thrown instanceof PeerbusError ? thrown : this.failure('PLUGIN_FAILED', messageOf(thrown), thrown);
    } finally {
      this.chain.pop();
    }
  }

  private build(Class: PluginClass, args: unknown[]): object {
    if (args.length === 0 && this.container.isBound(identifier(Class))) return this.container.get(identifier(Class));
    const metadata: InversifyMetadata | undefined = Reflect.getOwnMetadata(INVERSIFY_METADATA, Class);
    if (!metadata || args.length > 0) return Reflect.construct(Class, args);

    // The classes that it needs are installed first, so that they get their options and their hooks.
    for (const need of [...metadata.constructorArguments, ...metadata.properties.values()]) {
      if (typeof need?.value === 'function') inject(need.value as Token, { optional: need.optional ?? false });
    }
    const recipe = Symbol(Class.name);
    this.container.bind<object>(recipe).to(Class as new () => object);
    return this.container.get(recipe);
  }

  private announce(instance: object, Class: PluginClass, label: string): void {
    const { name, versions } = pluginRecord(Class) ?? { name: undefined, versions: [] };
    const owner = name === undefined ? undefined : this.owners.get(name);
    if (owner) throw this.failure('BAD_PLUGIN', `${owner} has the name '${name}' too. Rename one.`);
    if (name !== undefined) this.owners.set(name, nameOf(Class));

    const handlers = handlerRecords(instance).map(({ key, type, options, get }) => {
      const method = get(instance);
      if (HOOK_NAMES.some((hook) => hook === key) || typeof method !== 'function') {
        throw this.failure(
          'BAD_PLUGIN',
          `The @on method ${String(key)}() has the name of a hook, or is no method. Rename it.`,
        );
      }
      return { type, options, handler: method.bind(instance) };
    });
    this.onInstalled({ label, instance, name, versions, handlers });
  }

  private bind(token: Token, instance: object): void {
    this.container.bind(identifier(token)).toConstantValue(instance);
  }

  private failure(code: string, problem: string, cause?: unknown): PeerbusError {
    return new PeerbusError(code, `Cannot build ${this.chain.map(nameOf).join(' → ')}: ${problem}`, { cause });
  }
}

/** The two libraries spell the same set of tokens differently. */
function identifier<T>(token: Token<T>): ServiceIdentifier<T> {
  return token as ServiceIdentifier<T>;
}
