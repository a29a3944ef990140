import 'reflect-metadata/lite';
import { PeerbusError } from '../node/errors.js';

/** Registered, so that a class built against another copy of the package is still understood. */
const MARKS = Symbol.for('peerbus.marks');

/**
 * A decorator that compiles only on a method that is assignable to `Fit`. Standard mode passes the method and a
 * context; legacy mode the prototype, a key and a descriptor. It is one signature, because with overloads the compiler
 * would explain the misfit of the wrong mode.
 */
export type DecoratorOf<Fit> = <Where extends string | symbol | { readonly kind: 'method' }>(
  target: Where extends object ? NoInfer<Fit> : object,
  where: Where,
  ...legacy: Where extends object ? [] : [descriptor: { readonly value?: NoInfer<Fit> }]
) => void;

/** Made by `methodDecorator`. Call it for a decorator that records `value`, and give it to `Plugins.methods`. */
export interface MethodMark<Value> {
  <Fit = (...args: never[]) => unknown>(value: Value): DecoratorOf<Fit>;
  readonly key: symbol;
}

/** Options of `methodDecorator`. */
export interface MethodDecoratorOptions<Value> {
  /** Of one method's marks with the same subject, only the subclass's counts. Default: the value itself. */
  readonly subject?: ((value: Value) => unknown) | undefined;
  /** Give a `Symbol.for(…)` for two copies of a package to see each other's marks. Default: a new symbol. */
  readonly key?: symbol | undefined;
  /**
   * The plugin that acts on the marks. A class that has one installs it, so that no mark is silently without effect.
   */
  readonly plugin?: (() => abstract new (...args: never[]) => object) | undefined;
}

/** One use of a decorator. */
export interface MarkRecord {
  readonly key: symbol;
  readonly decorator: string;
  readonly methodName: string | symbol;
  readonly value: unknown;
  readonly subject: unknown;
  readonly plugin: MethodDecoratorOptions<unknown>['plugin'];
  /** Reads the method from an instance, be it overridden or private. */
  get(instance: object): unknown;
}

/**
 * Makes a method decorator of a plugin's own, for standard and legacy mode alike. It only records a value, which
 * `Plugins.methods` finds again.
 * @param name What users write after the `@`, for error messages.
 */
export function methodDecorator<Value>(name: string, options: MethodDecoratorOptions<Value> = {}): MethodMark<Value> {
  const { key = Symbol(name), subject = (value): unknown => value, plugin } = options;
  const mark = (value: Value) => {
    const use = { key, decorator: name, value, subject: subject(value), plugin };
    return (target: unknown, ...[where]: unknown[]): void => decorate(use, target, where);
  };
  return Object.assign(mark, { key });
}

/** An instance's marks, those of its ancestors first. */
export function marksOf(instance: object): MarkRecord[] {
  const marks: MarkRecord[] = [];
  for (let holder: object | null = instance; holder; holder = Object.getPrototypeOf(holder)) {
    marks.unshift(...ownMarks(holder));
  }
  const repeats = (a: MarkRecord, b: MarkRecord): boolean =>
    a.key === b.key && a.subject === b.subject && a.get(instance) === b.get(instance);
  return marks.filter(
    (mark, index) => marks.findLastIndex((other) => other === mark || repeats(mark, other)) === index,
  );
}

function decorate(use: Omit<MarkRecord, 'methodName' | 'get'>, target: unknown, where: unknown): void {
  // Standard mode passes a context. Legacy mode passes a key, and as the target a prototype, or a class if static.
  const context = typeof where === 'object' ? (where as ClassMethodDecoratorContext) : undefined;
  if (context ? context.static !== false : typeof target === 'function') {
    const problem = `@${use.decorator} belongs on a method of the instance, not on a class or a static method.`;
    throw new PeerbusError('BAD_PLUGIN', problem);
  }
  if (!context) {
    const methodName = where as string | symbol;
    record(target as object, { ...use, methodName, get: (instance) => Reflect.get(instance, methodName) });
    return;
  }
  // Without `Symbol.metadata`, a context does not lead to the class, so each instance is marked as it is made.
  const mark = { ...use, methodName: context.name, get: context.access.get };
  context.addInitializer(function () {
    record(this as object, mark);
  });
}

function record(holder: object, mark: MarkRecord): void {
  Reflect.defineMetadata(MARKS, [...ownMarks(holder), mark], holder);
}

function ownMarks(holder: object): MarkRecord[] {
  return Reflect.getOwnMetadata(MARKS, holder) ?? [];
}
