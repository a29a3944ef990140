import { PeerbusError } from '../node/errors.js';

/** A class, abstract or not; or a string or symbol that the application's container binds. */
export type Token<T = unknown> = (abstract new (...args: never[]) => T) | string | symbol;

/** Answers `inject` for one class. */
export type Injector = (token: Token, optional: boolean) => unknown;

/** Set only while a node builds a class, which is synchronous. */
let current: Injector | undefined;

/** Runs `build` with `inject` answered by `injector`. */
export function withInjector<T>(injector: Injector, build: () => T): T {
  const outer = current;
  current = injector;
  try {
    return build();
  } finally {
    current = outer;
  }
}

/** This node's instance of a plugin or service, installed if need be. For field initialisers and constructors. */
export function inject<T>(token: Token<T>, options?: { readonly optional?: false }): T;
/**
 * With `optional`, installs nothing. It finds what is listed anywhere in `plugins`, bound in the container, or
 * installed already; but not a plugin that only some later plugin injects.
 */
export function inject<T>(token: Token<T>, options: { readonly optional: boolean }): T | undefined;
export function inject(token: Token, options?: { readonly optional?: boolean }): unknown {
  if (current) return current(token, options?.optional ?? false);
  throw new PeerbusError(
    'BAD_PLUGIN',
    `inject(${nameOf(token)}) works only in a field initialiser or a constructor, of a class that the node builds. ` +
      "List the class in 'plugins', and use node.get() elsewhere.",
  );
}

/** A token as errors show it. */
export function nameOf(token: unknown): string {
  if (typeof token === 'function') return token.name || 'an unnamed class';
  if (typeof token === 'string') return `'${token}'`;
  return typeof token === 'object' && token !== null ? 'an object' : String(token);
}
