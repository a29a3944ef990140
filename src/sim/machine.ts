import { hexToBytes } from '@noble/hashes/utils.js';
import { cryptography } from '#platform';
import { Keepalive } from '../../plugins/keepalive/index.js';
import { Noise } from '../../plugins/noise/index.js';
import { PeerbusError } from '../node/errors.js';
import type { LocalNode } from '../node/local-node.js';
import { ignore } from '../node/promises.js';
import { startNode } from '../node/running-node.js';
import { shortId } from '../node/wording.js';
import { MemoryStore } from '../platform/memory-store.js';
import { configure } from '../plugin/configure.js';
import type { PluginInfo } from '../plugin/plugins.js';
import { Harness } from './harness.js';
import type { Host } from './host.js';
import type { Network } from './network.js';
import type { SimNodeOptions } from './options.js';
import type { Recorder } from './recorder.js';
import { RunStore } from './run-store.js';
import { SeededRandom } from './seeded-random.js';
import { SimDatagrams } from './sim-datagrams.js';
import { SkewedClock } from './skewed-clock.js';
import { StandInCryptography } from './stand-in-cryptography.js';
import { StandInHandshake } from './stand-in-handshake.js';

/** What all the machines of a simulation share. */
export interface World {
  readonly seed: number | string;
  readonly secure: boolean;
  readonly network: Network;
  readonly recorder: Recorder;
  /** The machine of each node that has run. Two machines may have one key, so an id does not always tell. */
  readonly machineOf: WeakMap<object, Machine>;
  /** Throws `NODE_CLOSED` once the simulation has ended. */
  checkOpen(): void;
}

/** Runs between the plugins' `startup` and `ready`. */
type Prepare = (plugins: readonly PluginInfo[]) => Promise<void>;

/** What outlasts a node: its key, host and store. It runs one node at a time. */
export class Machine {
  readonly store = new MemoryStore();
  /** Its latest node, running or not. */
  node: LocalNode | undefined;
  /** Those of the running node. */
  plugins: readonly PluginInfo[] = [];
  /** Resolves when every node that it has run has closed. */
  quiet: Promise<unknown> = Promise.resolve();

  /** Set if its first node failed to start. */
  discarded = false;

  private phase: 'down' | 'starting' | 'up' | 'stopping' = 'down';
  private runs = 0;

  constructor(
    readonly host: Host,
    readonly key: Uint8Array,
    public options: SimNodeOptions,
    private readonly world: World,
  ) {}

  /** Its node, if that has started and has not begun to close. */
  get running(): LocalNode | undefined {
    return this.phase === 'up' ? this.node : undefined;
  }

  /** Whether it can be started. */
  get down(): boolean {
    return this.phase === 'down';
  }

  /** Its name, or the start of its id. */
  get label(): string {
    return this.host.info.name ?? shortId(this.host.info.id);
  }

  /** Its running node, or else `NODE_CLOSED`. */
  require(): LocalNode {
    if (this.running) return this.running;
    throw new PeerbusError('NODE_CLOSED', `The node ${this.label} is not running. Call sim.restart() first.`);
  }

  async start(prepare?: Prepare): Promise<LocalNode> {
    this.world.checkOpen();
    if (!this.down) throw new PeerbusError('BAD_OPTION', `The node ${this.label} is being started already.`);
    this.phase = 'starting';
    const { seed, secure, network, recorder } = this.world;
    const { name: _name, tags: _tags, ip: _ip, inbound, bandwidth, skew, ...options } = this.options;
    const { host } = this;
    const run = host.boot();
    host.inbound = inbound ?? true;
    const rates = bandwidth ?? Number.POSITIVE_INFINITY;
    [host.up.rate, host.down.rate] = typeof rates === 'number' ? [rates, rates] : [rates.up, rates.down];

    const { ordered } = recorder;
    let adopted = false;
    const crashed = (): Error => new PeerbusError('NODE_CLOSED', `The node ${this.label} crashed as it started.`);
    // A crash must close a node that is still starting too, or the plugins that have started are never cleaned up.
    const built = (node: LocalNode): void => {
      this.node = node;
      this.quiet = Promise.all([this.quiet, node.closed]).then(ignore);
    };
    const started = async (node: LocalNode, plugins: readonly PluginInfo[]): Promise<void> => {
      await prepare?.(plugins);
      if (!run.alive) throw crashed();
      adopted = true;
      this.adopt(node, plugins);
      recorder.node('start', host, ordered);
    };
    const plugins = [...(options.plugins ?? []), configure(Harness, { run, network, recorder, built, started })];
    const environment = {
      clock: skew ? new SkewedClock(network.clock, skew) : network.clock,
      random: new SeededRandom(seed, `node ${host.info.index} run ${this.runs++}`),
      store: new RunStore(this.store, run),
      cryptography: secure
        ? cryptography
        : new StandInCryptography({ secret: this.key, publicKey: hexToBytes(host.info.id) }),
      datagrams: new SimDatagrams(run, network),
    };
    const defaults = secure ? [Noise, Keepalive] : [Noise, StandInHandshake, Keepalive];
    const all = { ...options, listen: options.listen ?? 'sim://0.0.0.0:0', key: this.key, plugins };
    try {
      // What the plugins do as they start is their own doing, and not the test's.
      return await recorder.as(false, () => startNode(all, defaults, environment));
    } catch (error) {
      // The crash closed the node under a plugin's `startup`, which is no failure of that plugin.
      if (!run.alive && !adopted) {
        this.world.checkOpen();
        throw crashed();
      }
      if (host.run === run) this.phase = 'down';
      throw error;
    }
  }

  async stop(): Promise<void> {
    const { node } = this;
    if (this.phase !== 'up' && this.phase !== 'stopping') return;
    await node?.close();
    await node?.closed;
  }

  /** Cuts the node off from the network and its store, and only then closes it, to settle what waits on it. */
  crash(reset: boolean): void {
    if (this.down) return;
    const { recorder } = this.world;
    const started = this.phase !== 'starting';
    this.phase = 'down';
    if (started) recorder.node('crash', this.host);
    recorder.as(false, () => {
      const { node } = this;
      // What fails in a dead node is nobody's concern.
      node?.events.on('error', ignore);
      this.host.run.crash(reset);
      node?.close();
    });
  }

  private adopt(node: LocalNode, plugins: readonly PluginInfo[]): void {
    const { recorder } = this.world;
    const { run } = this.host;
    this.world.machineOf.set(node, this);
    this.plugins = plugins;
    this.phase = 'up';
    let ordered = false;
    node.signal.addEventListener('abort', () => {
      ordered = recorder.ordered;
      if (run.alive) this.phase = 'stopping';
    });
    node.closed.then(() => {
      if (!run.alive) return;
      this.phase = 'down';
      run.crash(true);
      recorder.node('stop', this.host, ordered);
    });
  }
}
