import type { MethodMark } from './method-decorator.js';

/** One installed plugin. */
export interface PluginInfo {
  readonly instance: object;
  /** Its announced name, or else that of its class. */
  readonly label: string;
  /** The name that peers are told, if it has one. */
  readonly name: string | undefined;
  readonly versions: readonly number[];
}

/** A plugin's method that carries a decorator made by `methodDecorator`. */
export interface MarkedMethod<Value> {
  readonly plugin: PluginInfo;
  readonly name: string | symbol;
  /** What the decorator recorded. */
  readonly value: Value;
  /** The method, bound to its plugin. */
  readonly call: (...args: unknown[]) => unknown;
}

/** A node's plugins: `inject(Plugins)`. Ask from `startup` on. A constructor would miss some, so there it throws. */
export abstract class Plugins {
  /** Every listed or `@plugin` class that is installed, in dependency order. */
  abstract list(): readonly PluginInfo[];

  /** The plugin of this class, wherever it stands in the list, if anything has installed it. */
  find<T extends object>(Class: abstract new (...args: never[]) => T): T | undefined {
    for (const { instance } of this.list()) if (instance instanceof Class) return instance;
    return undefined;
  }

  /** The methods of all plugins that carry this mark, in that same order. */
  abstract methods<Value>(mark: MethodMark<Value>): MarkedMethod<Value>[];
}
