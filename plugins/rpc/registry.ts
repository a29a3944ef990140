import { checkOptions, type OptionRule, type Peer, PeerbusError, printable, rules } from '../../src/core.js';
import { PARAMS, type Params, Signature } from './params.js';

const FULL_NAME = /^[^\s*]+\.[^\s.]+$/;
const ROUTE = /^(GET|POST|PUT|PATCH|DELETE) ((?:\/:?[\w.~-]+)+)$/;

/** Given to a method after the parameters that it declares. */
export interface Call {
  /** Aborts when the caller has gone, or the node closes. */
  readonly signal: AbortSignal;
}

/** Starts a subscription, and returns a function that ends it. */
export type Subscription = (emit: (event: unknown) => void, ...params: never[]) => Stop | PromiseLike<Stop>;
type Stop = () => unknown;

/** An HTTP request that has passed the guards. */
export interface RouteRequest extends Call {
  /** The decoded segments that the path has as `:name`. */
  readonly params: Readonly<Record<string, string>>;
  readonly query: URLSearchParams;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Uint8Array;
}

/** Returns a `Response`, or any other value to send as JSON. */
export type RouteHandler = (request: RouteRequest) => unknown;

/** Options of a method or a subscription. */
export interface MethodOptions {
  /** Lets callers give them by name, and has them checked. Default: a list is spread, and an object is one argument. */
  readonly params?: Params | undefined;
}

/** Options of a route. */
export interface RouteOptions {
  /** The namespace that an endpoint and a token must allow. Default: its plugin's, or else the path's first segment. */
  readonly namespace?: string | undefined;
  /** Needs no token. Default `false`. */
  readonly public?: boolean | undefined;
}

/** A method or a subscription, as the registry keeps it. */
export interface Procedure {
  readonly kind: 'method' | 'subscription';
  readonly namespace: string;
  readonly signature: Signature | undefined;
  readonly run: (...args: unknown[]) => unknown;
}

/** A route, as the registry keeps it. */
export interface Route {
  readonly verb: string;
  readonly path: string;
  readonly namespace: string;
  readonly public: boolean;
  readonly run: RouteHandler;
}

export const METHOD_RULES: Record<keyof MethodOptions, OptionRule> = { params: PARAMS };
export const ROUTE_RULES: Record<keyof RouteOptions, OptionRule> = { namespace: rules.string, public: rules.boolean };

/** What a node offers through `Admin`: `inject(RpcRegistry)`. By itself it serves nothing. A clash is `BAD_PLUGIN`. */
export class RpcRegistry {
  readonly #procedures = new Map<string, Procedure>();
  readonly #routes = new Map<string, Route>();
  readonly #nodeFields = new Map<string, () => unknown>();
  readonly #peerFields = new Map<string, (peer: Peer) => unknown>();

  /** All that has been added, for the plugin that serves it. @internal */
  readonly entries: {
    readonly procedures: ReadonlyMap<string, Procedure>;
    readonly routes: ReadonlyMap<string, Route>;
    readonly nodeFields: ReadonlyMap<string, () => unknown>;
    readonly peerFields: ReadonlyMap<string, (peer: Peer) => unknown>;
  } = {
    procedures: this.#procedures,
    routes: this.#routes,
    nodeFields: this.#nodeFields,
    peerFields: this.#peerFields,
  };

  /** Adds a method under a name of the form `namespace.method`. */
  addMethod(name: string, method: (...params: never[]) => unknown, options: MethodOptions = {}): void {
    this.#addProcedure('method', name, method, options);
  }

  /** Adds a subscription under a name of the form `namespace.events`. */
  addSubscription(name: string, start: Subscription, options: MethodOptions = {}): void {
    this.#addProcedure('subscription', name, start, options);
  }

  /** Mounts an HTTP route, such as `'GET /scores/:player'`. */
  addRoute(route: string, run: RouteHandler, options: RouteOptions = {}): void {
    checkOptions('addRoute()', options, ROUTE_RULES);
    const [, verb, path] = ROUTE.exec(route) ?? [];
    if (!verb || !path) throw misnamed(route, "a route like 'GET /scores/:player'");
    if (path === '/rpc') throw new PeerbusError('BAD_PLUGIN', 'JSON-RPC is served at /rpc. Choose another path.');
    const { namespace = path.split('/')[1] ?? '', public: isPublic = false } = options;
    // Every token may use the first, and none the second.
    if (!isPublic && (namespace === 'rpc' || namespace === 'admin')) {
      throw new PeerbusError(
        'BAD_PLUGIN',
        `'${route}' cannot be in the namespace '${namespace}'. Give it a 'namespace'.`,
      );
    }
    const entry = { verb, path, namespace, public: isPublic, run };
    claim(this.#routes, 'route', route.replace(/:[^/]+/g, ':'), entry, run);
  }

  /** Adds a field to `node.info`. */
  addNodeInfo(field: string, read: () => unknown): void {
    claim(this.#nodeFields, 'field of node info', field, read, read);
  }

  /** Adds a field to each entry of `node.peers`. */
  addPeerInfo(field: string, read: (peer: Peer) => unknown): void {
    claim(this.#peerFields, 'field of peer info', field, read, read);
  }

  #addProcedure(kind: Procedure['kind'], name: string, run: unknown, options: MethodOptions): void {
    if (!FULL_NAME.test(name)) throw misnamed(name, "a name like 'scores.top'");
    checkOptions(name, options, METHOD_RULES);
    const namespace = name.slice(0, name.lastIndexOf('.'));
    if (namespace === 'rpc') throw new PeerbusError('BAD_PLUGIN', "The namespace 'rpc' is the protocol's own.");
    const signature = options.params && new Signature(name, options.params);
    // `claim` checks that it is a function, and its arguments are the caller's JSON whatever it declares.
    claim(this.#procedures, kind, name, { kind, namespace, signature, run: run as Procedure['run'] }, run);
  }
}

function claim<T>(map: Map<string, T>, what: string, name: string, entry: T, run: unknown): void {
  if (typeof run !== 'function') throw new PeerbusError('BAD_PLUGIN', `The ${what} '${name}' needs a function.`);
  if (map.has(name)) throw new PeerbusError('BAD_PLUGIN', `The ${what} '${name}' is defined twice. Rename one.`);
  map.set(name, entry);
}

function misnamed(given: string, expected: string): PeerbusError {
  return new PeerbusError('BAD_PLUGIN', `'${printable(String(given))}' is not ${expected}.`);
}
