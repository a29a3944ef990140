import 'reflect-metadata/lite';
import type { Handler, HandlerOptions } from '../message/context.js';
import type { MessageType, RequestType, StreamType, Type } from '../message/types.js';
import { checkOptions, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';

// Registered symbols, so that a plugin built against another copy of the package is still understood.
const PLUGIN = Symbol.for('peerbus.plugin');
const HANDLERS = Symbol.for('peerbus.handlers');

const MAX_NAME_LENGTH = 64;
const MAX_VERSIONS = 32;
const VERSION = rules.integer(0, 2 ** 32 - 1);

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

/** What `@on` recorded. */
export interface HandlerRecord {
  readonly key: string | symbol;
  readonly type: Type;
  readonly options: HandlerOptions;
  /** Reads the method from an instance, be it overridden or private. */
  get(instance: object): unknown;
}

/** A method decorator, in standard and in legacy mode, for methods that fit `Fit`. */
export interface HandlerDecorator<Fit> {
  <Method extends Fit>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<Method>): void;
  (method: Fit, context: ClassMethodDecoratorContext): void;
}

/** Marks a class as a plugin, so that its hooks and handlers work also when it is only injected. */
export function plugin(
  options: PluginOptions = {},
): (Class: abstract new (...args: never[]) => object, context?: unknown) => void {
  if (typeof options === 'function') throw new PeerbusError('BAD_PLUGIN', 'Write @plugin(), with parentheses.');
  checkOptions('@plugin()', options, {
    name: {
      expected: `a string of 1 to ${MAX_NAME_LENGTH} characters`,
      test: (name) => rules.string.test(name) && String(name).length <= MAX_NAME_LENGTH,
    },
    version: {
      expected: `a whole number, or a list of 1 to ${MAX_VERSIONS}`,
      test: (given) => rules.integer(1, MAX_VERSIONS).test([given].flat().length) && [given].flat().every(VERSION.test),
    },
  });
  const record: PluginRecord = { name: options.name, versions: [options.version ?? 1].flat() };
  return (Class) => Reflect.defineMetadata(PLUGIN, record, Class);
}

/** Makes a method the handler of a type. It does not compile unless its parameter and its result fit the type. */
export function on<T extends MessageType | RequestType | StreamType>(
  type: T,
  options: HandlerOptions = {},
): HandlerDecorator<Handler<T>> {
  return (target: unknown, where: string | symbol | ClassMethodDecoratorContext): void => {
    if (typeof where === 'object' ? where.static : typeof target === 'function') {
      throw new PeerbusError('BAD_PLUGIN', '@on belongs on a method of the instance, not on a static one.');
    }
    if (typeof where !== 'object') {
      // In legacy mode the target is the prototype.
      record(target as object, { key: where, type, options, get: (instance) => Reflect.get(instance, where) });
      return;
    }
    // Standard mode shows neither class nor prototype, so each instance is marked as it is made.
    where.addInitializer(function () {
      record(this as object, { key: where.name, type, options, get: where.access.get });
    });
  };
}

/** The record of a class or of its nearest decorated ancestor. */
export function pluginRecord(Class: object): PluginRecord | undefined {
  return Reflect.getMetadata(PLUGIN, Class);
}

/** An instance's handlers, those of its ancestors first. A method that is decorated again counts once. */
export function handlerRecords(instance: object): HandlerRecord[] {
  const records: HandlerRecord[] = [];
  for (let holder: object | null = instance; holder; holder = Object.getPrototypeOf(holder)) {
    records.unshift(...ownRecords(holder));
  }
  const isRepeat = (a: HandlerRecord, b: HandlerRecord): boolean =>
    a.get(instance) === b.get(instance) && a.type?.name === b.type?.name;
  return records.filter((each, index) => !records.slice(index + 1).some((later) => isRepeat(each, later)));
}

function record(holder: object, handler: HandlerRecord): void {
  Reflect.defineMetadata(HANDLERS, [...ownRecords(holder), handler], holder);
}

function ownRecords(holder: object): HandlerRecord[] {
  return Reflect.getOwnMetadata(HANDLERS, holder) ?? [];
}
