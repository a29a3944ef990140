import { checkOptions, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';
import type { Events } from '../node/events.js';
import type { LocalNode } from '../node/local-node.js';
import { printable } from '../node/wording.js';
import type { Random } from '../platform/random.js';
import { Churn, type ChurnOptions, checkChurnOptions } from './churn.js';
import type { SimEvents, SimStats } from './events.js';
import type { NodeRef } from './fleet.js';
import type { NodeInfo } from './host.js';
import { makeLinks } from './linking.js';
import type { Machine } from './machine.js';
import {
  CONDITION_RULES,
  type Conditions,
  checkSimNodeOptions,
  NODE_LIST,
  type SimNodeOptions,
  SPAN,
} from './options.js';
import { poll } from './polling.js';
import { SeededRandom } from './seeded-random.js';
import { optionsOf, restoreNode, takeSnapshot } from './snapshot.js';
import { readSnapshot, type SavedNode, type Snapshot } from './snapshot-format.js';
import type { Stage } from './stage.js';
import { runStep, type Step, type StepResult } from './step.js';
import { edgesOf, type Topology } from './topology.js';

const DEFAULT_TIMEOUT = 60_000;

/** What a simulation's body is given: the nodes, the network and time. */
export class Simulation {
  /** The seed of this run. */
  readonly seed: number | string;
  /** Chance for the test itself. Drawing from it changes nothing for the nodes or the network. */
  readonly random: Random;
  readonly events: Events<SimEvents>;

  readonly #stage: Stage;
  /** For topologies and churn. */
  readonly #chance: Random;

  /** @internal */
  constructor(stage: Stage) {
    this.#stage = stage;
    this.#chance = new SeededRandom(stage.seed, 'shapes');
    this.seed = stage.seed;
    this.random = new SeededRandom(stage.seed, 'test');
    this.events = stage.recorder.events;
  }

  /** The running nodes, in the order of adding. */
  get nodes(): LocalNode[] {
    return this.#stage.fleet.machines.flatMap(({ running }) => running ?? []);
  }

  /** The counters so far. */
  get stats(): SimStats {
    const { recorder, fleet } = this.#stage;
    return recorder.stats(() => fleet.list().map(({ host }) => host));
  }

  /** Starts a listening node. It takes the options of `createNode`, and those of its place on the network. */
  add(options: SimNodeOptions = {}): Promise<LocalNode> {
    return this.#stage.own(this.#add(options));
  }

  /** Starts `count` nodes, one after another. */
  addMany(count: number, options?: SimNodeOptions | ((index: number) => SimNodeOptions)): Promise<LocalNode[]> {
    return this.#stage.own(this.#addMany(count, typeof options === 'function' ? options : () => options));
  }

  /** The node that now runs under this name or id. */
  node(node: NodeRef): LocalNode {
    return this.#stage.fleet.get(node).require();
  }

  /** The running nodes that have this tag. */
  tagged(tag: string): LocalNode[] {
    return this.nodes.filter((node) => this.info(node).tags.includes(tag));
  }

  /** A node's name, tags and IP address, whether it is running or not. */
  info(node: NodeRef): NodeInfo {
    return this.#stage.fleet.get(node).host.info;
  }

  /** Connects nodes in a shape, and resolves once every link is up. Default: all running nodes. */
  async link(topology: Topology, nodes?: Iterable<NodeRef>): Promise<void> {
    const machines = this.#machines(nodes);
    const edges = edgesOf(topology, machines.length, this.#chance);
    await makeLinks(edges.map(([from, to]) => ({ from: machines[from] as Machine, to: machines[to] as Machine })));
  }

  /** Closes a node in good order. */
  async stop(node: NodeRef): Promise<void> {
    await this.#stage.fleet.get(node).stop();
  }

  /**
   * Ends a node with no goodbye, as a loss of power does: its peers hear only silence.
   * With `reset`, only its process dies, and its host resets the connections.
   */
  async crash(node: NodeRef, options: { readonly reset?: boolean | undefined } = {}): Promise<void> {
    checkOptions('sim.crash()', options, { reset: rules.boolean });
    this.#stage.fleet.get(node).crash(options.reset ?? false);
    await this.#stage.clock.sleep(0);
  }

  /** Starts a new node with this one's key, address, store and options, after closing it if it still runs. */
  restart(node: NodeRef, changes: Omit<SimNodeOptions, 'key' | 'name' | 'tags' | 'ip'> = {}): Promise<LocalNode> {
    return this.#stage.own(this.#restart(node, changes));
  }

  /** Takes nodes down and brings them back, until the result is stopped. */
  churn(options: ChurnOptions = {}): { stop(): Promise<void> } {
    checkChurnOptions(options);
    const { clock, fail } = this.#stage;
    return new Churn(this.#machines(options.nodes), options, clock, this.#chance, fail);
  }

  /**
   * Stops all packets between two groups, or with `oneWay` those from `a` to `b`. Datagrams vanish, and streams wait.
   * Without `b`, it parts `a` from all other nodes so far. Returns a function that heals this partition alone.
   */
  partition(
    a: NodeRef | Iterable<NodeRef>,
    b?: NodeRef | Iterable<NodeRef>,
    options: { readonly oneWay?: boolean | undefined } = {},
  ): () => void {
    checkOptions('sim.partition()', options, { oneWay: rules.boolean });
    const { fleet, network, recorder } = this.#stage;
    const near = new Set(fleet.all(a));
    const far = b === undefined ? fleet.machines.filter((machine) => !near.has(machine)) : fleet.all(b);
    const [from, to] = [[...near].map(({ host }) => host), far.map(({ host }) => host)];
    const cuts = options.oneWay ? [network.cut(from, to)] : [network.cut(from, to), network.cut(to, from)];
    recorder.partition('partition');
    return () => {
      for (const heal of cuts) heal();
      recorder.partition('heal');
    };
  }

  /** Ends every partition. */
  heal(): void {
    this.#stage.network.heal();
    this.#stage.recorder.partition('heal');
  }

  /** Changes the latency or the loss, from now on. */
  set(conditions: Conditions): void {
    checkOptions('sim.set()', conditions, CONDITION_RULES);
    const { network } = this.#stage;
    network.latency = conditions.latency ?? network.latency;
    network.loss = conditions.loss ?? network.loss;
  }

  /** Points a host name at a node, as a change in the DNS would. */
  alias(hostName: string, node: NodeRef): void {
    this.#stage.network.names.set(hostName.toLowerCase(), this.#stage.fleet.get(node).host);
  }

  /** Virtual milliseconds since the start. */
  now(): number {
    return this.#stage.clock.now();
  }

  /** Lets virtual time pass. */
  async sleep(delay: number): Promise<void> {
    checkOptions('sim.sleep()', { delay: delay ?? null }, { delay: SPAN });
    this.#stage.allow(delay);
    await this.#stage.clock.sleep(delay);
  }

  /** Holds virtual time until real work, such as reading a file, has ended. */
  track<T>(work: Promise<T>): Promise<T> {
    return this.#stage.clock.track(work);
  }

  /** Resolves to what `predicate` gives, once that is truthy. After `timeout`, 60 s by default, it fails. */
  async until<T>(
    predicate: () => T | Promise<T>,
    options: { readonly timeout?: number | undefined } = {},
  ): Promise<Exclude<T, false | null | undefined>> {
    checkOptions('sim.until()', options, { timeout: SPAN });
    this.#stage.allow(options.timeout ?? 0);
    const problem = (): string => `this has not come true: ${printable(String(predicate).replace(/\s+/g, ' '), 200)}`;
    const result = await poll(this.#stage.clock, options.timeout ?? DEFAULT_TIMEOUT, predicate, problem);
    return result as Exclude<T, false | null | undefined>;
  }

  /** Runs an action, and waits until an expectation has held on each node. */
  async step(step: Step): Promise<StepResult> {
    const known = { action: rules.function, expect: rules.function, nodes: NODE_LIST, timeout: SPAN };
    checkOptions('sim.step()', { ...step, expect: step?.expect ?? null }, known);
    this.#stage.allow(step.timeout ?? 0);
    return runStep(step, this.#machines(step.nodes), step.timeout ?? DEFAULT_TIMEOUT, this.#stage);
  }

  /** The nodes with their keys, stores and links, and what their plugins offer, as plain JSON. */
  snapshot(): Promise<Snapshot> {
    return takeSnapshot(this.#stage.fleet.list(), this.#stage.clock.wall());
  }

  /**
   * Adds the nodes of a snapshot, or of its JSON text, and links them as they were. Resolves to those that run.
   * @param options What JSON cannot hold, such as `plugins`: for all nodes, or by node.
   */
  async load(
    snapshot: Snapshot | string,
    options: SimNodeOptions | ((saved: SavedNode) => SimNodeOptions) = {},
  ): Promise<LocalNode[]> {
    const { time, nodes, links } = readSnapshot(snapshot);
    const { clock } = this.#stage;
    // Stored expiry times must not find themselves in the future.
    clock.epoch += Math.max(0, time - clock.wall());
    const machines = nodes.map((saved) =>
      this.#place('sim.load()', { ...optionsOf(saved), ...(typeof options === 'function' ? options(saved) : options) }),
    );
    const at = (position: number): Machine => machines[position] as Machine;
    for (const [position, saved] of nodes.entries()) await restoreNode(at(position), saved);
    await makeLinks(links.map(({ from, to, held }) => ({ from: at(from), to: at(to), transient: !held })));
    return machines.flatMap(({ running }) => running ?? []);
  }

  /** A hash of the events so far: their times, nodes, types and uncompressed payloads. */
  digest(): string {
    return this.#stage.recorder.digest.hex();
  }

  async #add(options: SimNodeOptions): Promise<LocalNode> {
    const machine = this.#place('sim.add()', options);
    try {
      return await machine.start();
    } catch (error) {
      this.#stage.fleet.discard(machine);
      throw error;
    }
  }

  async #addMany(count: number, optionsAt: (index: number) => SimNodeOptions | undefined): Promise<LocalNode[]> {
    checkOptions('sim.addMany()', { count: count ?? null }, { count: rules.integer(0, 1e6) });
    const nodes: LocalNode[] = [];
    while (nodes.length < count) nodes.push(await this.add(optionsAt(nodes.length)));
    return nodes;
  }

  async #restart(node: NodeRef, changes: SimNodeOptions): Promise<LocalNode> {
    checkSimNodeOptions('sim.restart()', changes);
    const fixed = ['key', 'name', 'tags', 'ip'].find((name) => name in changes);
    if (fixed)
      throw new PeerbusError('BAD_OPTION', `A restart cannot change '${fixed}'. Use sim.add() for a new node.`);
    this.#stage.checkOpen();
    const machine = this.#stage.fleet.get(node);
    await machine.stop();
    machine.options = { ...machine.options, ...changes };
    return machine.start();
  }

  #place(owner: string, options: SimNodeOptions): Machine {
    checkSimNodeOptions(owner, options);
    this.#stage.checkOpen();
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    return this.#stage.fleet.add({ ...this.#stage.defaults, ...Object.fromEntries(given) });
  }

  #machines(nodes: Iterable<NodeRef> | undefined): Machine[] {
    return [...new Set(this.#stage.fleet.all(nodes ?? this.nodes))];
  }
}
