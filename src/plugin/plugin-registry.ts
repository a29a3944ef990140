import { PeerbusError } from '../node/errors.js';
import { type MethodMark, marksOf } from './method-decorator.js';
import { type MarkedMethod, type PluginInfo, Plugins } from './plugins.js';

/** The `Plugins` of one node, which its host fills. */
export class PluginRegistry extends Plugins {
  readonly #installed: PluginInfo[] = [];

  add(plugin: PluginInfo): void {
    this.#installed.push(plugin);
  }

  /** The plugin that is announced under `name`, among those added so far. */
  named(name: string): PluginInfo | undefined {
    return this.#installed.find((plugin) => plugin.name === name);
  }

  /** Says that all have been added. */
  seal(): void {
    Object.freeze(this.#installed);
  }

  list(): readonly PluginInfo[] {
    if (Object.isFrozen(this.#installed)) return this.#installed;
    throw new PeerbusError('NOT_STARTED', 'Plugins are still being built. Ask for them in startup(), not before.');
  }

  methods<Value>(mark: MethodMark<Value>): MarkedMethod<Value>[] {
    return this.list().flatMap((plugin) => markedMethods(plugin, mark));
  }
}

/** One plugin's methods that carry `mark`. */
export function markedMethods<Value>(plugin: PluginInfo, mark: MethodMark<Value>): MarkedMethod<Value>[] {
  const { instance } = plugin;
  // Only `mark` records under its key, and the host has checked that all that is marked is a method.
  return marksOf(instance)
    .filter(({ key }) => key === mark.key)
    .map(({ methodName, value, get }) => ({
      plugin,
      name: methodName,
      value: value as Value,
      call: (get(instance) as MarkedMethod<Value>['call']).bind(instance),
    }));
}
