import { bytesToHex } from '@noble/hashes/utils.js';
import { openDataDirectory, sharedAbortController } from '#platform';
import type { Greeting, Link } from '../connection/link.js';
import { LoopbackLink } from '../connection/loopback-link.js';
import { Upgrader } from '../connection/upgrader.js';
import { type Address, parseAddress } from '../identity/address.js';
import { Identity } from '../identity/identity.js';
import { KEY_SIZE, parseKey } from '../identity/key.js';
import type { Handler, HandlerOptions } from '../message/context.js';
import type { Services } from '../message/exchange.js';
import { type Registration, Router } from '../message/router.js';
import type { MessageType, RequestType, StreamType } from '../message/types.js';
import { Clock, type Timer } from '../platform/clock.js';
import { Cryptography } from '../platform/cryptography.js';
import { Datagrams } from '../platform/datagrams.js';
import type { DataDirectory } from '../platform/disk.js';
import { Logger } from '../platform/logger.js';
import { createLoggers } from '../platform/loggers.js';
import { Random } from '../platform/random.js';
import { ScopedClock } from '../platform/scoped-clock.js';
import { ScopedStore } from '../platform/scoped-store.js';
import { Store } from '../platform/store.js';
import { HookRunner } from '../plugin/hook-runner.js';
import type { Token } from '../plugin/inject.js';
import { PluginHost } from '../plugin/plugin-host.js';
import { AddressBook } from './address-book.js';
import { Broadcaster } from './broadcaster.js';
import { rules } from './check-options.js';
import { MAX_ADDRESSES } from './claimed-addresses.js';
import { Dialer } from './dialer.js';
import { Doorkeepers } from './doorkeepers.js';
import { type Environment, realEnvironment } from './environment.js';
import { coded, PeerbusError } from './errors.js';
import type { Events, NodeEvents } from './events.js';
import { Gate } from './gate.js';
import { type Limits, resolveLimits } from './limits.js';
import { type BroadcastOptions, type BroadcastResult, type ConnectOptions, LocalNode } from './local-node.js';
import { MemoryPool } from './memory.js';
import { NodeSeams } from './node-seams.js';
import { checkNodeOptions, checkPassphraseUse, type NodeOptions } from './options.js';
import type { Peer } from './peer.js';
import { deferred, ignore, RESOLVED, rejected } from './promises.js';
import { Reporter } from './reporter.js';
import { Roster } from './roster.js';
import { type AddressEditor, Seams } from './seams.js';
import { Session } from './session.js';
import { Transports } from './transports.js';
import { VERSION } from './version.js';

const INSTANCE_SIZE = 16;
/** How often the interfaces behind a wildcard are listed. Node has no event for their change. */
const INTERFACES_INTERVAL = 10_000;
const NODE_CLOSED = { code: 'NODE_CLOSED', message: 'The node has closed.' };

/** The plugins that a node has without being asked. */
export type DefaultPlugins = readonly (new () => object)[];

/**
 * Builds a node and starts it. If anything fails, what had started is cleaned up.
 * @param environment Stands in for the real world, and so for the disk too: with one, `dataDir` is not opened.
 */
export async function startNode(
  options: NodeOptions,
  defaults: DefaultPlugins,
  environment?: Environment,
): Promise<LocalNode> {
  checkNodeOptions(options);
  if (environment) return RunningNode.start(options, defaults, environment);
  checkPassphraseUse(options);
  const { container, dataDir } = options;
  if (dataDir === undefined) return RunningNode.start(options, defaults, realEnvironment(container));

  const directory = await openDataDirectory(dataDir, options);
  try {
    const real = realEnvironment(container, directory.store);
    return await RunningNode.start({ ...options, key: directory.key }, defaults, real, directory);
  } catch (error) {
    await directory.close().catch(ignore);
    throw error;
  }
}

/** Wires a node's parts together, and takes them through its life. */
class RunningNode extends LocalNode {
  readonly id: string;
  readonly network: string;
  readonly client: string;
  readonly dataDir: string | undefined;
  readonly limits: Limits;
  addresses: readonly string[] = [];

  readonly #instance: string;
  readonly #services: Services & { readonly clock: ScopedClock };
  readonly #announced = new Map<string, readonly number[]>();
  readonly #transports = new Transports();
  readonly #editors: AddressEditor[] = [];
  readonly #roster: Roster;
  readonly #dialer: Dialer;
  readonly #broadcaster: Broadcaster;
  readonly #plugins: PluginHost;
  readonly #closing = sharedAbortController();
  readonly #closed = deferred();
  #phase: 'starting' | 'running' | 'draining' | 'cleaning' = 'starting';
  /** What is advertised, before the editors have had their say. */
  #unedited: () => readonly string[] = () => [];
  #interfacesTimer: Timer | undefined;
  #self: Session | undefined;
  /** Set once every plugin has been built, and so has added its transports. */
  #gate: Gate | undefined;
  /** Set once every plugin has started. Until then a `cleanup` may come after `closed`, and `startNode` closes it. */
  #directory: DataDirectory | undefined;

  private constructor(
    options: NodeOptions,
    defaults: DefaultPlugins,
    environment: Environment,
    directory?: DataDirectory,
  ) {
    super();
    const { random, store, cryptography, datagrams } = environment;
    this.network = options.network ?? 'default';
    this.client = options.client ?? `peerbus/${VERSION}`;
    this.dataDir = directory?.path;
    this.limits = resolveLimits(options.limits as Partial<Limits> | undefined);
    const key = options.key === undefined ? random.bytes(KEY_SIZE) : parseKey(options.key);
    const identity = new Identity(cryptography, key, this.network);
    this.id = identity.id;
    this.#instance = bytesToHex(random.bytes(INSTANCE_SIZE));

    const { id, network, limits } = this;
    const loggers = createLoggers(options.logger, id);
    for (const warning of directory?.warnings ?? []) loggers.root.warn(warning);
    const clock = new ScopedClock(environment.clock, (thrown) => {
      const error = coded(thrown, 'PLUGIN_FAILED', "A timer's callback failed");
      if (error.code !== 'NODE_CLOSED') reporter.error(error);
    });
    const reporter: Reporter = new Reporter(loggers.root, clock);
    const hooks = new HookRunner((error) => reporter.error(error));
    this.#services = { clock, limits, reporter, hooks, router: new Router(), memory: new MemoryPool(limits, clock) };

    const book = new AddressBook();
    const transports = this.#transports;
    const doorkeepers = new Doorkeepers(reporter);
    this.#roster = new Roster(this.#services, this.#announced, doorkeepers, (peer) => book.remember(peer));
    const { dialTimeout } = limits;
    this.#dialer = new Dialer({ id, transports, doorkeepers, clock, reporter, dialTimeout }, this.#roster, this.signal);
    this.#dialer.resolvers.push(book);
    this.#broadcaster = new Broadcaster(this.#roster, random, () => this.#selfSession());

    const { handshakeTimeout } = limits;
    const greeting = (): Greeting => this.#greeting();
    const movable = (peer: string, from: Address): Link | undefined => {
      const session = this.#roster.find(peer);
      return session?.state === 'open' && doorkeepers.mayDial({ ...from, id: peer }) ? session.link : undefined;
    };
    const seams = new NodeSeams({
      limits,
      router: this.#services.router,
      reporter,
      transports,
      upgrader: new Upgrader({ identity, cryptography, clock, reporter, network, handshakeTimeout, greeting, movable }),
      resolvers: this.#dialer.resolvers,
      doorkeepers,
      advertise: (addresses) => this.#advertise(addresses.map(parseAddress)),
      listening: () => transports.addresses(id, undefined),
      listen: async (address) => this.#listen(parseAddress(address)),
      probe: (addresses, signal) => this.#dialer.probe(addresses, signal),
      editAddresses: (edit, first) => {
        if (first) this.#editors.unshift(edit);
        else this.#editors.push(edit);
        return () => this.#publishAddresses();
      },
      move: (peer, addresses, signal) => this.#dialer.move(peer, addresses, signal),
      self: () => this.#selfSession(),
    });
    this.#plugins = new PluginHost({
      defaults,
      plugins: options.plugins ?? [],
      container: options.container,
      services: new Map<Token, object>([
        [LocalNode, this],
        [Seams, seams],
        [Identity, identity],
        [Cryptography, cryptography],
        [Clock, clock],
        [Random, random],
        [Logger, loggers.root],
        [Store, store],
        [Datagrams, datagrams],
      ]),
      perPlugin: new Map<Token, (label: string) => object>([
        [Logger, (label) => loggers.forPlugin(label)],
        [Store, (label) => new ScopedStore(store, label)],
      ]),
    });
  }

  static async start(
    options: NodeOptions,
    defaults: DefaultPlugins,
    environment: Environment,
    directory?: DataDirectory,
  ): Promise<LocalNode> {
    const listen = [options.listen ?? []].flat().map(parseAddress);
    const advertise = options.advertise === undefined ? undefined : [options.advertise].flat().map(parseAddress);
    const node = new RunningNode(options, defaults, environment, directory);
    try {
      await node.#start(listen, advertise, directory);
      return node;
    } catch (error) {
      await node.close();
      await node.closed;
      // A plugin that closed the node from its own `startup` had not yet started then.
      await node.#services.hooks.cleanup();
      throw error;
    }
  }

  get peers(): ReadonlyMap<string, Peer> {
    return this.#roster.peers;
  }

  get events(): Events<NodeEvents> {
    return this.#services.reporter.events;
  }

  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  connect(target: string | readonly string[], options: ConnectOptions = {}): Promise<Peer> {
    if (this.signal.aborted) return rejected(this.signal.reason);
    if (this.#phase === 'starting') {
      return rejected(
        new PeerbusError('NOT_STARTED', 'The node is still starting. Connect from ready(), not startup().'),
      );
    }
    const result = deferred<Peer>();
    this.#dialer.connect(target, options).then(result.resolve, result.reject);
    return result.promise;
  }

  on<T extends MessageType | RequestType | StreamType>(
    type: T,
    handler: Handler<T>,
    options?: HandlerOptions,
  ): () => void {
    // The router gives each handler only values that its own type has decoded.
    return this.#services.router.add(type, handler as Registration['handler'], options);
  }

  broadcast<T>(type: MessageType<T>, value: T, options: BroadcastOptions = {}): Promise<BroadcastResult> {
    return this.#broadcast(type, value, options, undefined);
  }

  broadcastRandom<T>(
    type: MessageType<T>,
    value: T,
    count: number,
    options: BroadcastOptions = {},
  ): Promise<BroadcastResult> {
    if (rules.integer(0).test(count)) return this.#broadcast(type, value, options, count);
    const error = new PeerbusError('BAD_OPTION', `broadcastRandom() takes a count of 0 or more, not ${String(count)}.`);
    return this.#services.reporter.unsent(error);
  }

  get<T extends object>(Class: abstract new (...args: never[]) => T): T {
    return this.#plugins.get(Class);
  }

  close(): Promise<void> {
    // A `cleanup` hook that awaits this would be waiting for itself.
    if (this.#phase === 'cleaning') return RESOLVED;
    const first = this.#phase !== 'draining';
    this.#phase = 'draining';
    if (first) this.#closing.abort(new PeerbusError(NODE_CLOSED.code, NODE_CLOSED.message));
    this.#roster.disconnectAll(NODE_CLOSED);
    if (first) this.#shutDown();
    return this.closed;
  }

  async #start(
    listen: readonly Address[],
    advertise: readonly Address[] | undefined,
    directory?: DataDirectory,
  ): Promise<void> {
    const { hooks, router } = this.#services;
    this.#plugins.install(({ label, instance, name, versions, handlers }) => {
      hooks.add(label, instance);
      if (name !== undefined) this.#announced.set(name, versions);
      for (const { type, handler, options } of handlers) router.add(type, handler, options);
    });

    const started = deferred();
    this.#gate = new Gate(this.#roster, started.promise, this.signal);
    for (const address of listen) await this.#listen(address);
    this.#advertise(advertise);

    await hooks.startup(this.signal);
    this.signal.throwIfAborted();
    this.#phase = 'running';
    this.#directory = directory;
    started.resolve();
    await hooks.ready(this.signal);
  }

  async #listen(address: Address): Promise<string[]> {
    const gate = this.#gate;
    if (!gate) throw new PeerbusError('NOT_STARTED', 'The plugins are still being built. Listen from startup().');
    this.signal.throwIfAborted();
    const bound = await this.#transports.listen(address, (arrival) => gate.arrive(arrival));
    // The others were closed while this one was opening.
    if (this.signal.aborted) await this.#transports.close();
    this.signal.throwIfAborted();
    if (this.#transports.followsInterfaces) this.#followInterfaces();
    return this.#transports.addresses(this.id, bound);
  }

  #followInterfaces(): void {
    this.#interfacesTimer ??= this.#services.clock.every(INTERFACES_INTERVAL, () => {
      if (this.#transports.refresh()) this.#publishAddresses();
    });
  }

  async #shutDown(): Promise<void> {
    const { clock, hooks, reporter } = this.#services;
    for (const thrown of await this.#transports.close()) {
      reporter.error(coded(thrown, 'PLUGIN_FAILED', 'A listener failed to close'));
    }
    // A handshake that ended as the node closed may have added one meanwhile.
    for (const session of this.#roster.sessions) await session.released;
    await this.#self?.peer.disconnect(NODE_CLOSED);
    this.#phase = 'cleaning';
    await hooks.cleanup();
    clock.close();
    await this.#directory?.close().catch((thrown) => {
      reporter.error(coded(thrown, 'STORE_FAILED', 'The store failed to close'));
    });
    this.#closed.resolve();
  }

  #broadcast<T>(type: MessageType<T>, value: T, options: BroadcastOptions, count?: number): Promise<BroadcastResult> {
    try {
      this.signal.throwIfAborted();
      return this.#broadcaster.send(type, value, options, count);
    } catch (thrown) {
      return this.#services.reporter.unsent(coded(thrown, 'BAD_OPTION', 'The broadcast failed'));
    }
  }

  #greeting(): Greeting {
    const addresses = this.addresses.slice(0, MAX_ADDRESSES);
    return { id: this.id, instance: this.#instance, client: this.client, addresses, plugins: this.#announced };
  }

  #advertise(addresses: readonly Address[] | undefined): void {
    this.#unedited = this.#transports.advertiser(this.id, addresses);
    this.#publishAddresses();
  }

  #publishAddresses(): void {
    const edited = this.#editors.reduce((addresses, edit) => edit(addresses), this.#unedited());
    this.addresses = Object.freeze([...edited]);
    const signal = { kind: 'addresses', addresses: this.#greeting().addresses } as const;
    for (const { link, reason } of this.#roster.sessions) if (!reason) link.signal?.(signal);
    this.#services.reporter.events.emit('addresses', this.addresses);
  }

  #selfSession(): Session {
    if (this.#self && (!this.#self.reason || this.signal.aborted)) return this.#self;
    this.#self = new Session(new LoopbackLink(this.#greeting()), this.#roster);
    this.#self.start();
    this.#self.open();
    return this.#self;
  }
}
