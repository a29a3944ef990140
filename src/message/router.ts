import { checkOptions, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';
import { quoted } from '../node/wording.js';
import type { Context, HandlerOptions } from './context.js';
import { signature } from './received.js';
import { Turnstile } from './turnstile.js';
import type { Type, TypeName } from './types.js';

type AnyHandler = (value: unknown, ctx: Context) => unknown;

/** Gives what is to be called in a handler's place. */
export type HandlerWrapper = (handler: AnyHandler, type: Type) => AnyHandler;

/** One handler, and the type that it reads messages as. */
export interface Registration {
  readonly type: Type;
  handler: AnyHandler;
  readonly concurrency: number;
}

/** All that handles one name. */
export interface Route {
  /** The first handler's type. The others agree with it on kind and codecs. */
  type: Type;
  /** Replaced, never changed, so that a handler may add or remove handlers. */
  handlers: readonly Registration[];
  /** Present once a handler has set a `concurrency`. The lowest holds for the whole type, to keep handlers in step. */
  turnstile: Turnstile | undefined;
}

/** A node's handlers, by the name of their type. */
export class Router {
  private readonly routes = new Map<TypeName, Route>();
  private readonly wrappers: HandlerWrapper[] = [];

  find(name: TypeName): Route | undefined {
    return this.routes.get(name);
  }

  /** Wraps every handler, present and future. */
  wrap(wrapper: HandlerWrapper): void {
    this.wrappers.push(wrapper);
    for (const { handlers } of this.routes.values()) {
      for (const registration of handlers) registration.handler = wrapper(registration.handler, registration.type);
    }
  }

  /** Adds a handler, and returns a function that removes it. */
  add(type: Type, handler: Registration['handler'], options: HandlerOptions = {}): () => void {
    if (!['message', 'request', 'stream'].includes(type?.kind) || typeof handler !== 'function') {
      const problem = 'on() takes a type from message(), request() or stream(), and a function.';
      const advice = typeof type === 'string' ? ' For an event such as peerConnect, use node.events.on().' : '';
      throw new PeerbusError('BAD_OPTION', problem + advice);
    }
    checkOptions(`the handler of ${quoted(type.name)}`, options, { concurrency: rules.integer(1) });
    const route = this.routes.get(type.name) ?? { type, handlers: [], turnstile: undefined };
    if (route.handlers.length > 0) checkCompatible(route.type, type);

    const registration = { type, handler, concurrency: options.concurrency ?? Number.POSITIVE_INFINITY };
    for (const wrapper of this.wrappers) registration.handler = wrapper(registration.handler, type);
    this.update(route, [...route.handlers, registration]);
    return () => {
      const others = route.handlers.filter((other) => other !== registration);
      if (others.length < route.handlers.length) this.update(route, others);
    };
  }

  private update(route: Route, handlers: Registration[]): void {
    route.handlers = handlers;
    route.type = handlers[0]?.type ?? route.type;
    if (handlers.length > 0) this.routes.set(route.type.name, route);
    else this.routes.delete(route.type.name);

    const limit = Math.min(...handlers.map(({ concurrency }) => concurrency));
    if (limit !== Number.POSITIVE_INFINITY) route.turnstile ??= new Turnstile(limit);
    if (!route.turnstile) return;
    route.turnstile.limit = limit;
    route.turnstile.advance();
  }
}

function checkCompatible(known: Type, added: Type): void {
  const [first, second] = [known, added].map((type) =>
    signature(type.kind, type.codec.name, type.reply?.codec.name ?? ''),
  );
  if (first !== second) {
    const problem = `${quoted(added.name)} is handled both as ${first} and as ${second}`;
    throw new PeerbusError('CODEC_MISMATCH', `${problem}. Rename one, or share one definition.`);
  }
  if (added.kind !== 'message') {
    throw new PeerbusError('BAD_OPTION', `The ${added.kind} ${quoted(added.name)} can have only one handler.`);
  }
}
