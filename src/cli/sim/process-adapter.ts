import { ignore } from '../../node/promises.js';
import { systemClock } from '../../platform/system-clock.js';
import { Churn } from '../../sim/churn.js';
import { SeededRandom } from '../../sim/seeded-random.js';
import { contentsOf, fillStore } from '../../sim/snapshot.js';
import { type SavedNode, SNAPSHOT_VERSION, type Snapshot } from '../../sim/snapshot-format.js';
import type { Adapter, NodePlan, Observer } from './adapter.js';
import type { Mocker } from './api.js';
import { inBatches } from './batches.js';
import type { Catalog } from './catalog.js';
import type { Answer, ProbeCalls } from './probe.js';
import { ProcessMachine, type Site } from './process-machine.js';

/** Runs each node in a process of its own, on loopback TCP and in real time. */
export class ProcessAdapter implements Adapter {
  readonly simulated = undefined;
  private readonly openedAt = performance.now();
  private readonly machines = new Map<string, ProcessMachine>();
  private readonly site: Site;
  private readonly chance: SeededRandom;
  private churning: Churn | undefined;

  constructor(
    seed: number | string,
    private readonly catalog: Catalog,
    observer: Observer,
  ) {
    this.site = { modules: catalog.modules, observer, isWatched: false, isClosed: false, messages: 0 };
    this.chance = new SeededRandom(seed, 'churn');
  }

  get now(): number {
    return performance.now() - this.openedAt;
  }

  get messages(): number {
    return this.site.messages;
  }

  async add(plan: NodePlan): Promise<void> {
    const machine = new ProcessMachine(plan, this.site);
    this.machines.set(plan.id, machine);
    try {
      await machine.start();
    } catch (error) {
      this.machines.delete(plan.id);
      throw error;
    }
  }

  start(id: string): Promise<void> {
    return this.machine(id).start();
  }

  stop(id: string): Promise<void> {
    return this.machine(id).stop();
  }

  crash(id: string): Promise<void> {
    return this.machine(id).crash();
  }

  async call<Name extends keyof ProbeCalls>(
    id: string,
    name: Name,
    ...args: Parameters<ProbeCalls[Name]>
  ): Answer<Name> {
    // The child answers with what that method of its probe returned.
    return this.machine(id).require().call('probe', name, args) as Answer<Name>;
  }

  watchMessages(isOn: boolean): void {
    this.site.isWatched = isOn;
    for (const { child } of this.machines.values()) child?.call('watchMessages', isOn).catch(ignore);
  }

  churn(options: Mocker): { stop(): Promise<void> } {
    const running = [...this.machines.values()].filter((machine) => machine.running);
    const fail = (err: unknown): void => this.catalog.log.warn({ err }, 'Churn cannot start a node again');
    this.churning = new Churn(running, options, systemClock, this.chance, fail);
    return this.churning;
  }

  async snapshot(): Promise<Snapshot> {
    const machines = [...this.machines.values()];
    const linksOf = async ({ plan, running }: ProcessMachine, from: number): Promise<Snapshot['links']> => {
      const peers = running ? (await this.call(plan.id, 'inspect')).peers : [];
      return peers.flatMap(({ id, direction, held }) => {
        const to = machines.findIndex((machine) => machine.plan.id === id);
        return direction === 'outbound' && to >= 0 ? [{ from, to, held }] : [];
      });
    };
    const links = (await Promise.all(machines.map(linksOf))).flat();
    const nodes = await Promise.all(machines.map(saveNode));
    const live = links.filter(({ from, to }) => nodes[from]?.running && nodes[to]?.running);
    return { version: SNAPSHOT_VERSION, time: Date.now(), nodes, links: live };
  }

  /** A saved node's place on a simulated network means nothing here: every node listens on loopback. */
  async load({ nodes, links }: Snapshot, plans: readonly NodePlan[]): Promise<void> {
    const machines = plans.map((plan, position) => new ProcessMachine(plan, this.site, nodes[position]?.network));
    for (const machine of machines) this.machines.set(machine.plan.id, machine);
    await inBatches([...nodes.entries()], async ([position, saved]) => {
      const machine = machines[position];
      if (machine) await fillStore(machine.store, saved.store);
      if (saved.running) await machine?.start(saved.plugins);
    });
    await inBatches(links, async ({ from, to, held }) => {
      const [dialer, listener] = [machines[from], machines[to]];
      if (dialer && listener) await this.call(dialer.plan.id, 'connect', listener.addresses, !held);
    });
  }

  async close(): Promise<void> {
    this.site.isClosed = true;
    await Promise.all([...[...this.machines.values()].map((machine) => machine.crash()), this.churning?.stop()]);
  }

  private machine(id: string): ProcessMachine {
    const machine = this.machines.get(id);
    if (machine) return machine;
    throw new Error(`The process adapter has no node ${id}.`);
  }
}

async function saveNode({ plan: { key, name }, running, store, network }: ProcessMachine): Promise<SavedNode> {
  const plugins = (await running?.call('states')) ?? {};
  const place = { name, tags: [], ip: '127.0.0.1', inbound: true, network };
  return { key, ...place, running: running !== undefined, store: await contentsOf(store), plugins };
}
