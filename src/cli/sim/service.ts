import { coded, messageOf, PeerbusError } from '../../node/errors.js';
import { deferred, ignore } from '../../node/promises.js';
import { systemRandom } from '../../platform/system-random.js';
import { readSnapshot, type Snapshot } from '../../sim/snapshot-format.js';
import { MAX_NODES, type NodePlan } from './adapter.js';
import type { Occurrence, Status } from './api.js';
import type { Catalog } from './catalog.js';
import { Feed } from './feed.js';
import { MemoryAdapter } from './memory-adapter.js';
import { Network, type NetworkSetup } from './network.js';
import { checkRoom, planNode, wishesOf } from './planner.js';
import { ProcessAdapter } from './process-adapter.js';
import type { Shape } from './shape.js';

/** Real milliseconds between events of the type `status`. */
const STATUS_INTERVAL = 200;

export interface ServiceOptions {
  readonly adapter: Status['adapter'];
  readonly shape: Shape;
  readonly seed: number | string;
  readonly catalog: Catalog;
}

/** What outlasts a reset: the settings, the subscribers, and the queue of orders. */
export class Service {
  readonly feed = new Feed(
    () => Math.round(1000 * this.network.adapter.now) / 1000,
    () => this.network.adapter.watchMessages(this.feed.wantsMessages),
  );
  private queue: Promise<unknown> = Promise.resolve();
  private isClosed = false;
  private readonly ticker = setInterval(() => this.feed.size > 0 && this.emitStatus(), STATUS_INTERVAL);

  /** @param failed Rejects if the network cannot go on. */
  private constructor(
    public network: Network,
    readonly failed: Promise<never>,
    readonly options: ServiceOptions,
    private readonly setup: NetworkSetup,
  ) {}

  /** Its network is empty. */
  static async open(options: ServiceOptions): Promise<Service> {
    const { adapter, shape, seed, catalog } = options;
    const failure = deferred<never>();
    const setup: NetworkSetup = {
      seed,
      allowance: {
        plugins: catalog.names,
        defaultPlugins: catalog.defaults(shape.discovers),
        maxNodes: MAX_NODES[adapter],
      },
      open: async (observer) =>
        adapter === 'memory'
          ? MemoryAdapter.open(seed, catalog, observer)
          : new ProcessAdapter(seed, catalog, observer),
      emit: (occurrence) => service.feed.emit(occurrence),
      fail: (error) => failure.reject(coded(error, 'SIMULATION_FAILED', 'The simulation has failed')),
    };
    const service: Service = new Service(await Network.open(setup), failure.promise, options, setup);
    return service;
  }

  get status(): Status {
    const { adapter, roster, mocker, parted } = this.network;
    const { seed, allowance } = this.setup;
    const pacer = adapter.simulated?.pacer;
    let links = 0;
    for (const { outbound } of roster.byId.values()) for (const held of outbound.values()) links += Number(held);
    return {
      version: 1,
      adapter: this.options.adapter,
      topology: this.options.shape.name,
      seed,
      plugins: allowance.plugins,
      at: Math.round(adapter.now),
      nodes: roster.byId.size,
      running: roster.running.length,
      maxNodes: allowance.maxNodes,
      links,
      messages: adapter.messages,
      clock: pacer && { paused: pacer.paused, speed: pacer.speed, actual: pacer.paused ? 0 : pacer.actual },
      partitioned: parted.length > 0,
      mocker,
    };
  }

  /** The events that describe how things stand. */
  get current(): Occurrence[] {
    const { roster, parted: nodes } = this.network;
    const partition: Occurrence[] = nodes.length > 0 ? [{ type: 'network', action: 'partition', nodes }] : [];
    return [{ type: 'status', action: 'update', status: this.status }, ...roster.current, ...partition];
  }

  /** Runs `work` once the orders before it have ended, so that none meets a network that is half changed. */
  order<T>(work: (network: Network) => Promise<T>): Promise<T> {
    const done = this.queue.then(() => {
      this.checkOpen();
      return work(this.network);
    });
    this.queue = done.catch(ignore);
    return done;
  }

  emitStatus(): void {
    this.feed.emit({ type: 'status', action: 'update', status: this.status });
  }

  reset(): Promise<void> {
    return this.order(() => this.renew());
  }

  /** Replaces the network with a snapshot's. If that fails, the earlier one is put back. */
  async load(given: unknown): Promise<void> {
    const load = this.loaderOf(readSnapshot(given));
    await this.order(async (earlier) => {
      const restore = this.loaderOf(await earlier.snapshot());
      try {
        await load();
      } catch (cause) {
        await restore();
        throw new PeerbusError('BAD_SNAPSHOT', `${messageOf(cause)} The earlier network has been put back.`, { cause });
      }
    });
  }

  /** Does not wait for orders, since a plugin may hold one up. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.ticker);
    await this.network.close();
  }

  /** Checks all that can be checked without running the snapshot. */
  private loaderOf(snapshot: Snapshot): () => Promise<void> {
    const { allowance } = this.setup;
    checkRoom(snapshot.nodes.length, allowance.maxNodes);
    const plans: NodePlan[] = [];
    for (const saved of snapshot.nodes) plans.push(planNode(wishesOf(saved), plans, allowance, systemRandom));
    return async () => {
      await this.renew();
      await this.network.load(snapshot, plans);
    };
  }

  /** The pace carries over. */
  private async renew(): Promise<void> {
    const { paused, speed } = this.network.adapter.simulated?.pacer ?? {};
    await this.network.close();
    this.checkOpen();
    this.network = await Network.open(this.setup);
    this.network.adapter.simulated?.pacer.set({ paused, speed });
    this.network.adapter.watchMessages(this.feed.wantsMessages);
  }

  private checkOpen(): void {
    if (this.isClosed) throw new PeerbusError('NODE_CLOSED', 'The service is closing.');
  }
}
