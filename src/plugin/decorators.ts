import 'reflect-metadata/lite';
import type { Handler, HandlerOptions } from '../message/context.js';
import type { MessageType, RequestType, StreamType, Type } from '../message/types.js';
import { checkOptions, type OptionRule, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';
import { type DecoratorOf, type MethodMark, methodDecorator } from './method-decorator.js';

/** Registered, so that a class built against another copy of the package is still understood. */
const PLUGIN = Symbol.for('peerbus.plugin');

const MAX_NAME_LENGTH = 64;
const MAX_VERSIONS = 32;
const MAX_VERSION = 2 ** 32 - 1;

const NAME: OptionRule = {
  expected: `a string of 1 to ${MAX_NAME_LENGTH} characters`,
  test: (name) => typeof name === 'string' && name !== '' && name.length <= MAX_NAME_LENGTH && name.isWellFormed(),
};

const VERSION: OptionRule = {
  expected: `a whole number from 0 to ${MAX_VERSION}, or a list of 1 to ${MAX_VERSIONS} of them`,
  test(given) {
    const versions = [given].flat();
    return rules.integer(1, MAX_VERSIONS).test(versions.length) && versions.every(rules.integer(0, MAX_VERSION).test);
  },
};

/** Options of `@plugin`. */
export interface PluginOptions {
  /** Announced to peers, for `peer.supports`. It also names the plugin's log entries and its part of the store. */
  readonly name?: string | undefined;
  /** The version or versions of its protocol that it speaks. Default 1. */
  readonly version?: number | readonly number[] | undefined;
}

/** What `@plugin` recorded. */
export interface PluginRecord {
  readonly name: string | undefined;
  readonly versions: readonly number[];
}

/** The mark that `@on` leaves. */
export const handlerMark: MethodMark<{ readonly type: Type; readonly options: HandlerOptions }> = methodDecorator(
  'on',
  { key: Symbol.for('peerbus.on'), subject: ({ type }) => type.name },
);

/** Marks a class as a plugin, so that its hooks and handlers work also when it is only injected. */
export function plugin(
  options: PluginOptions = {},
): (Class: abstract new (...args: never[]) => object, context?: { readonly kind: 'class' }) => void {
  if (typeof options === 'function') throw new PeerbusError('BAD_PLUGIN', 'Write @plugin(), with parentheses.');
  checkOptions('@plugin()', options, { name: NAME, version: VERSION });
  const record: PluginRecord = { name: options.name, versions: Object.freeze([options.version ?? 1].flat()) };
  return (Class, context) => {
    if (context !== undefined && context.kind !== 'class') {
      throw new PeerbusError('BAD_PLUGIN', '@plugin() belongs on a class. A handler takes @on(Type).');
    }
    Reflect.defineMetadata(PLUGIN, record, Class);
  };
}

/** Makes a method the handler of a type. It does not compile unless its parameter and its result fit the type. */
export function on<T extends MessageType | RequestType | StreamType>(
  type: T,
  options: HandlerOptions = {},
): DecoratorOf<Handler<T>> {
  if (!['message', 'request', 'stream'].includes(type?.kind)) {
    const advice = type === undefined ? 'It was given undefined: do two files import each other?' : 'Write @on(Type).';
    throw new PeerbusError('BAD_PLUGIN', `@on takes a type from message(), request() or stream(). ${advice}`);
  }
  return handlerMark({ type, options });
}

/** The record of a class or of its nearest decorated ancestor. */
export function pluginRecord(Class: unknown): PluginRecord | undefined {
  return typeof Class === 'function' ? Reflect.getMetadata(PLUGIN, Class) : undefined;
}

/** The name under which a class is announced to peers, if it has one. */
export function announcedName(Class: unknown): string | undefined {
  return pluginRecord(Class)?.name;
}
