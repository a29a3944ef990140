import { deferred, ignore } from '../../node/promises.js';
import { type SimNodeOptions, type Simulation, type Snapshot, simulate } from '../../sim/index.js';
import type { Adapter, NodePlan, Observer, Simulated } from './adapter.js';
import type { Mocker } from './api.js';
import type { Catalog } from './catalog.js';
import { Pacer } from './pacer.js';
import { type Answer, callProbe, type ProbeCalls } from './probe.js';

/** One way, in milliseconds: about that of nodes spread over a continent. */
const LATENCY = [20, 80] as const;

/** Runs real nodes in the simulator, in this process. */
export class MemoryAdapter implements Adapter, Simulated {
  readonly simulated = this;
  readonly pacer: Pacer;
  private ended: Promise<unknown> = Promise.resolve();
  private isWatching = false;
  private isClosed = false;
  private heal: () => void = ignore;
  private parted: readonly string[] = [];

  private constructor(
    private readonly sim: Simulation,
    private readonly catalog: Catalog,
    private readonly observer: Observer,
  ) {
    this.pacer = new Pacer(sim);
    sim.events.on('node', ({ node, action }) => action !== 'start' && observer.down(node, action));
  }

  static async open(seed: number | string, catalog: Catalog, observer: Observer): Promise<MemoryAdapter> {
    const opened = deferred<MemoryAdapter>();
    const ended = simulate({ seed, latency: LATENCY, timeLimit: Number.POSITIVE_INFINITY }, (sim) => {
      const adapter = new MemoryAdapter(sim, catalog, observer);
      opened.resolve(adapter);
      return adapter.pacer.run();
    }).catch((error) => observer.fail(error));
    return Object.assign(await opened.promise, { ended });
  }

  get now(): number {
    return this.sim.now();
  }

  get messages(): number {
    return this.sim.stats.messages;
  }

  async add(plan: NodePlan): Promise<void> {
    await this.sim.add(this.optionsOf(plan));
    // A newcomer is on the far side. Its first packet is still on its way.
    if (this.parted.length > 0) this.partition(this.parted);
  }

  async start(id: string): Promise<void> {
    await this.sim.restart(id);
  }

  stop(id: string): Promise<void> {
    return this.sim.stop(id);
  }

  crash(id: string): Promise<void> {
    return this.sim.crash(id);
  }

  async call<Name extends keyof ProbeCalls>(
    id: string,
    name: Name,
    ...args: Parameters<ProbeCalls[Name]>
  ): Answer<Name> {
    return callProbe(this.sim.node(id), name, args);
  }

  watchMessages(isOn: boolean): void {
    this.isWatching = isOn;
  }

  partition(ids: readonly string[]): void {
    const healEarlier = this.heal;
    this.parted = ids;
    this.heal = ids.length > 0 ? this.sim.partition(ids) : ignore;
    healEarlier();
  }

  churn(options: Mocker): { stop(): Promise<void> } {
    return this.sim.churn(options);
  }

  snapshot(): Promise<Snapshot> {
    return this.sim.snapshot();
  }

  async load(snapshot: Snapshot, plans: readonly NodePlan[]): Promise<void> {
    const options = plans.map((plan) => this.optionsOf(plan));
    // It asks once for each node, in order.
    await this.sim.load(snapshot, () => options.shift() ?? {});
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.pacer.stop();
    await this.ended;
  }

  private optionsOf(plan: NodePlan): SimNodeOptions {
    return this.catalog.optionsOf(plan, {
      report: (report) => !this.isClosed && this.observer.report(plan.id, report),
      isWatched: () => this.isWatching,
    });
  }
}
