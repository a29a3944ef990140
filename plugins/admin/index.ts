import type { Socket } from 'node:net';
import {
  Clock,
  type Context,
  checkOptions,
  inject,
  LocalNode,
  Logger,
  PeerbusError,
  Plugins,
  plugin,
  scopeOf,
} from '../../src/core.js';
import { RpcRegistry, registerDecorated } from '../rpc/index.js';
import { abortable } from './abortable.js';
import { type Access, accessOf, Caller } from './caller.js';
import { lineChannel, type TextChannel } from './channel.js';
import type { AdminApi, RpcParams } from './client.js';
import { Connection, type ConnectionLimits } from './connection.js';
import { type AdminEndpoints, AdminFolder } from './folder.js';
import { bindingOf, MAX_BODY, MAX_CONNECTIONS, tooLarge } from './guard.js';
import { type GuardedServer, serveGuarded } from './guarded-server.js';
import { HttpApi } from './http-api.js';
import { toJson } from './json.js';
import { NodeApi } from './node-api.js';
import { type AdminOptions, checkAdminOptions } from './options.js';
import { addOverlayApi } from './overlay-api.js';
import { PublishApi } from './publish-api.js';
import { failure, Session } from './session.js';
import { clearRefuge, placeSocket, type SocketServer, serveSocket } from './socket-server.js';
import { MAX_TOKEN_AGE, mintToken, NAMESPACES, newSecret, TOKEN_RULES, type TokenOptions } from './tokens.js';

export { type Call, type RouteRequest, RpcRegistry, rpc } from '../rpc/index.js';
export { type AdminApi, type AdminClient, connectAdmin, type RpcParams } from './client.js';
export type { AdminTarget } from './dial.js';
export type { GuardOptions } from './guard.js';
export type { Admitted, GuardedHandlers } from './guarded-server.js';
export type { AdminEndpoints, AdminOptions, GuardedServer, TextChannel, TokenOptions };
export { mintToken, serveGuarded };

/** JSON-RPC 2.0 for a node's operator: in process, over a Unix socket, and over HTTP and WebSocket. */
@plugin()
export class Admin implements AdminApi {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly plugins = inject(Plugins);
  private readonly registry = inject(RpcRegistry);
  private readonly nodeApi = new NodeApi();
  private readonly inProcess = this.callerWith(accessOf());
  private readonly limits: ConnectionLimits;
  private readonly folder: AdminFolder | undefined;
  private readonly connections = new Set<Connection>();
  /** What ends each subscription that was made in process. */
  private readonly subscriptions = new Set<() => Promise<void>>();
  private secret: Uint8Array | string | undefined;
  private socket: SocketServer | undefined;
  private http: GuardedServer | undefined;

  constructor(private readonly options: AdminOptions = {}) {
    const { dataDir, signal } = this.node;
    checkAdminOptions(options, dataDir);
    this.limits = { maxBatch: options.maxBatch ?? 100, maxBuffered: options.maxBuffered ?? 8 * 2 ** 20 };
    const isServed = options.socket !== false || options.listen !== undefined;
    this.folder = dataDir !== undefined && isServed ? new AdminFolder(dataDir) : undefined;

    addOverlayApi();
    new PublishApi();
    this.registry.addMethod('admin.token', (ttl?: number, namespaces?: string[]) => this.token({ ttl, namespaces }), {
      params: { 'ttl?': TOKEN_RULES.ttl, 'namespaces?': NAMESPACES },
    });
    signal.addEventListener('abort', () => {
      for (const connection of this.connections) connection.interrupt(signal.reason);
    });
  }

  /** Where it serves, with the real port. */
  get endpoints(): AdminEndpoints {
    return { socket: this.socket?.path, url: this.http?.url };
  }

  /** Calls a method in process. */
  async call<T = unknown>(
    method: string,
    params?: RpcParams,
    options: { readonly signal?: AbortSignal | undefined } = {},
  ): Promise<T> {
    const { inProcess, node } = this;
    const signals = options.signal ? [node.signal, options.signal] : [node.signal];
    const run = (signal: AbortSignal): Promise<unknown> => inProcess.call(method, toJson(params), signal);
    const result = method === 'rpc.methods' ? inProcess.list() : await abortable(method, signals, run);
    // The caller names the type.
    return toJson(result) as T;
  }

  /** Subscribes in process, and resolves to a function that ends the subscription. */
  async subscribe<T = unknown>(
    name: string,
    params: RpcParams,
    listener: (event: T) => void,
  ): Promise<() => Promise<void>> {
    const stop = await this.inProcess.subscribe(name, toJson(params), (event) => listener(toJson(event) as T));
    this.subscriptions.add(stop);
    return () => {
      this.subscriptions.delete(stop);
      return stop();
    };
  }

  /** Serves JSON-RPC over a channel of your own, until it ends or the node closes. Whoever has it needs no token. */
  serve(channel: TextChannel, options: { readonly namespaces?: readonly string[] | undefined } = {}): void {
    checkOptions('serve()', options, { namespaces: NAMESPACES });
    this.accept(channel, accessOf(options.namespaces));
  }

  /** Makes a token for this node's HTTP and WebSocket endpoint. */
  async token(options: TokenOptions = {}): Promise<string> {
    const { maxTokenAge = MAX_TOKEN_AGE } = this.options;
    checkOptions('a token', options, TOKEN_RULES);
    const { ttl = Math.min(3_600_000, maxTokenAge), namespaces } = options;
    if (!this.secret) throw new PeerbusError('UNSUPPORTED', "This node serves no HTTP. Give Admin a 'listen'.");
    if (ttl > maxTokenAge) {
      throw new PeerbusError('BAD_OPTION', `A token lasts at most ${maxTokenAge} ms. Raise Admin's 'maxTokenAge'.`);
    }
    this.checkNamespaces(namespaces ?? []);
    return mintToken(this.secret, { ttl, namespaces });
  }

  startup(): void {
    registerDecorated(this.plugins, this.registry);
  }

  /** Not in `startup`, so that no caller meets a plugin that has yet to start. */
  ready(): Promise<void> {
    this.checkNamespaces(Object.values(this.options.namespaces ?? {}).flatMap((list) => list ?? []));
    return this.clock.track(this.open());
  }

  receive(ctx: Context): void {
    this.nodeApi.receive(ctx);
  }

  async cleanup(): Promise<void> {
    await Promise.all([...this.subscriptions].map((stop) => stop()));
    // The replies to calls that the closing has ended go out first.
    await new Promise<void>((resolve) => this.clock.nextTurn(resolve));
    await this.clock.track(this.shut());
  }

  private async open(): Promise<void> {
    const { folder, options } = this;
    const { socket = true, maxConnections = MAX_CONNECTIONS } = options;
    await folder?.make();
    await clearRefuge((await folder?.readEndpoints())?.socket);
    const path = socket === true ? folder && (await placeSocket(folder.socket)) : socket;
    if (path) this.socket = await serveSocket(path, maxConnections, (client) => this.acceptSocket(client));
    if (options.listen !== undefined) await this.openHttp();
    await folder?.writeEndpoints(this.endpoints);
    if (this.socket ?? this.http) this.log.info({ ...this.endpoints }, 'The admin API is ready');
    // The node may have closed meanwhile, and `cleanup` found nothing to close.
    if (this.node.signal.aborted) await this.shut();
  }

  private async openHttp(): Promise<void> {
    const { folder, registry, log } = this;
    const { socket, namespaces = {}, maxBatch, maxBuffered, ...guard } = this.options;
    const secret = guard.secret ?? (await folder?.readSecret()) ?? (await folder?.createSecret()) ?? newSecret();
    const api = new HttpApi({
      registry,
      log,
      namespaces,
      closing: this.node.signal,
      session: (access) => new Session(this.callerWith(access), this.limits.maxBatch),
      serve: (channel, access) => this.accept(channel, access),
    });
    this.secret = secret;
    this.http = await serveGuarded({ ...guard, secret }, api);
    if (scopeOf(bindingOf(this.http.url)?.host ?? '') !== 'loopback') {
      log.warn({ url: this.http.url }, 'The admin API is open beyond loopback, and its tokens travel unencrypted');
    }
  }

  private async shut(): Promise<void> {
    for (const connection of this.connections) connection.close();
    await Promise.all([this.socket?.close(), this.http?.close(), this.folder?.removeEndpoints()]);
  }

  private acceptSocket(socket: Socket): void {
    const maxLine = this.options.maxBodySize ?? MAX_BODY;
    const onOverflow = (): void => {
      channel.send(failure(null, tooLarge(maxLine)));
      // The rest is read and dropped, since a client whose write fails may never read the refusal.
      socket.end().resume();
    };
    const channel = lineChannel(socket, { maxLine, onOverflow });
    const connection = this.accept(channel, accessOf(this.options.namespaces?.socket));
    socket.on('end', () => {
      // A client that has only finished writing waits for replies. If it has gone, even an empty write fails.
      if (socket.writable) socket.write('');
      connection.finish();
    });
  }

  private accept(channel: TextChannel, access: Access): Connection {
    const connection: Connection = new Connection(channel, this.callerWith(access), this.limits, {
      ended: () => void this.connections.delete(connection),
      dropped: (reason) => this.log.warn({}, `A client of the admin API was dropped: ${reason}`),
    });
    this.connections.add(connection);
    connection.start();
    if (this.node.signal.aborted) connection.close();
    return connection;
  }

  private callerWith(access: Access): Caller {
    return new Caller(this.registry, this.log, this.node.signal, access);
  }

  /** A slip would otherwise shut a namespace off in silence. */
  private checkNamespaces(names: readonly string[]): void {
    const { procedures, routes } = this.registry.entries;
    const known = new Set([...procedures.values(), ...routes.values()].map(({ namespace }) => namespace));
    const unknown = names.find((name) => !known.has(name));
    if (unknown === undefined) return;
    const advice = `It has: ${[...known].sort().join(', ')}`;
    throw new PeerbusError('BAD_OPTION', `This node has no namespace ${JSON.stringify(unknown)}. ${advice}.`);
  }
}
