/** What a plugin needs to offer methods, fields and routes. It loads no server, and runs in browsers too. */

import {
  checkOptions,
  type DecoratorOf,
  type MarkedMethod,
  methodDecorator,
  type Peer,
  PeerbusError,
  type Plugins,
  rules,
} from '../../src/core.js';
import {
  METHOD_RULES,
  type MethodOptions,
  ROUTE_RULES,
  type RouteHandler,
  type RouteOptions,
  RpcRegistry,
  type Subscription,
} from './registry.js';

export type { Params } from './params.js';
export type { Call, MethodOptions, RouteHandler, RouteOptions, RouteRequest, Subscription } from './registry.js';
export { RpcRegistry };

/** Options of `@rpc` and `@rpc.subscription`. */
export interface RpcOptions extends MethodOptions {
  /** Default: the method's own name. */
  readonly name?: string | undefined;
  /** Default: the plugin's name, or else that of its class with a lower-case first letter. */
  readonly namespace?: string | undefined;
}

/** What a decorator recorded. */
interface Offer {
  readonly subject: string;
  add(registry: RpcRegistry, method: MarkedMethod<Offer>['call'], name: string, namespace: string): void;
}

const mark = methodDecorator<Offer>('rpc', { key: Symbol.for('peerbus.rpc'), subject: ({ subject }) => subject });

function procedure<Fit>(adder: 'addMethod' | 'addSubscription', options: RpcOptions): DecoratorOf<Fit> {
  if (typeof options === 'function') throw new PeerbusError('BAD_PLUGIN', 'Write @rpc(), with parentheses.');
  checkOptions('@rpc()', options, { ...METHOD_RULES, name: rules.string, namespace: rules.string });
  return mark<Fit>({
    subject: `${options.namespace}.${options.name}`,
    add(registry, method, name, namespace) {
      const fullName = `${options.namespace ?? namespace}.${options.name ?? name}`;
      // The decorator's type has checked that the method fits.
      registry[adder](fullName, method as Subscription, { params: options.params });
    },
  });
}

function field<Fit>(adder: 'addNodeInfo' | 'addPeerInfo', given: string | undefined): DecoratorOf<Fit> {
  checkOptions('an info field', { name: given }, { name: rules.string });
  return mark<Fit>({
    subject: `${adder} ${given}`,
    add: (registry, method, name) => registry[adder](given ?? name, method),
  });
}

/** Offers a method as `namespace.method`, on a node that has `Admin`. On any other node it does nothing. */
export function rpc(options: RpcOptions = {}): DecoratorOf<(...params: never[]) => unknown> {
  return procedure('addMethod', options);
}

// A namespace, since properties that are assigned to a function lose their TSDoc in the declarations.
export namespace rpc {
  /** Offers a subscription. The method takes `emit` and then its parameters, and returns a function that ends it. */
  export const subscription = (options: RpcOptions = {}): DecoratorOf<Subscription> =>
    procedure('addSubscription', options);

  /** Adds the method's result to `node.info`, under `name` or else its own. */
  export const nodeInfo = (name?: string): DecoratorOf<() => unknown> => field('addNodeInfo', name);

  /** Adds the method's result to each entry of `node.peers`, under `name` or else its own. */
  export const peerInfo = (name?: string): DecoratorOf<(peer: Peer) => unknown> => field('addPeerInfo', name);

  /** Mounts the method as an HTTP route, such as `'GET /scores/:player'`. */
  export const route = (route: string, options: RouteOptions = {}): DecoratorOf<RouteHandler> => {
    checkOptions('@rpc.route()', options, ROUTE_RULES);
    return mark<RouteHandler>({
      subject: route,
      add(registry, method, _name, namespace) {
        registry.addRoute(route, method, { ...options, namespace: options.namespace ?? namespace });
      },
    });
  };
}

/**
 * Adds every decorated method of a node's plugins to its registry. The plugin that serves them calls it, once.
 * @internal
 */
export function registerDecorated(plugins: Plugins, registry: RpcRegistry): void {
  for (const { plugin, name, value, call } of plugins.methods(mark)) {
    const namespace = plugin.name ?? plugin.label.replace(/^./, (first) => first.toLowerCase());
    try {
      value.add(registry, call, String(name).replace(/^#/, ''), namespace);
    } catch (thrown) {
      if (!(thrown instanceof PeerbusError)) throw thrown;
      throw new PeerbusError(thrown.code, `Cannot offer ${plugin.label}.${String(name)}(). ${thrown.message}`);
    }
  }
}
