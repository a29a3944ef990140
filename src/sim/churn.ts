import { sharedAbortController } from '#platform';
import { checkOptions, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';
import { ignore } from '../node/promises.js';
import type { Clock } from '../platform/clock.js';
import type { Random } from '../platform/random.js';
import type { NodeRef } from './fleet.js';
import { NODE_LIST } from './options.js';

/** Options of `sim.churn`. */
export interface ChurnOptions {
  /** `'turns'` takes the nodes in order, at fixed times. `'random'` draws nodes and times. Default `'random'`. */
  readonly mode?: 'turns' | 'random' | undefined;
  /** Default: all that are running now. */
  readonly nodes?: Iterable<NodeRef> | undefined;
  /** Milliseconds from one node's going down to the next one's; at random, the mean. Default 10 s. */
  readonly interval?: number | undefined;
  /** Milliseconds for which a node stays down; at random, the mean. Default: half the interval. */
  readonly downtime?: number | undefined;
  /** Whether nodes crash rather than close. Default `false`. */
  readonly crash?: boolean | undefined;
}

export function checkChurnOptions(options: ChurnOptions): void {
  checkOptions('sim.churn()', options, {
    mode: rules.oneOf('turns', 'random'),
    nodes: NODE_LIST,
    interval: rules.duration,
    downtime: rules.duration,
    crash: rules.boolean,
  });
}

/** What churn needs of a machine, simulated or real. */
export interface Switchable {
  /** Its node, while that runs. */
  readonly running: object | undefined;
  /** Whether it can be started. */
  readonly down: boolean;
  start(): Promise<unknown>;
  stop(): Promise<void>;
  crash(reset: boolean): unknown;
}

/** Takes nodes down and brings them back, until it is stopped. */
export class Churn {
  readonly #stopping = sharedAbortController();
  readonly #outages = new Map<Switchable, Promise<void>>();
  readonly #options: ChurnOptions;
  readonly #clock: Clock;
  readonly #random: Random;

  constructor(
    machines: readonly Switchable[],
    options: ChurnOptions,
    clock: Clock,
    random: Random,
    fail: (error: unknown) => void,
  ) {
    this.#options = options;
    this.#clock = clock;
    this.#random = random;
    this.#run(machines, fail).catch(fail);
  }

  /** Takes no more nodes down, and resolves once those that are down have started again. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all(this.#outages.values());
  }

  async #run(machines: readonly Switchable[], fail: (error: unknown) => void): Promise<void> {
    const { mode, interval = 10_000, downtime = interval / 2 } = this.#options;
    const isFree = (machine: Switchable | undefined): machine is Switchable =>
      machine?.running !== undefined && !this.#outages.has(machine);
    for (let turn = 0; ; turn++) {
      await this.#wait(interval);
      if (this.#stopping.signal.aborted) return;
      const [machine] =
        mode === 'turns' ? [machines[turn % machines.length]] : this.#random.sample(machines.filter(isFree), 1);
      if (isFree(machine)) this.#outages.set(machine, this.#outage(machine, downtime).catch(fail));
    }
  }

  async #outage(machine: Switchable, downtime: number): Promise<void> {
    if (this.#options.crash) machine.crash(false);
    else await machine.stop();
    await this.#wait(downtime);
    // The test may have restarted it meanwhile.
    if (machine.down) await machine.start().catch(unlessClosed);
    this.#outages.delete(machine);
  }

  /** Random waits are exponential, as those between independent failures are. A stop ends every wait. */
  #wait(mean: number): Promise<void> {
    const delay = this.#options.mode === 'turns' ? mean : -mean * Math.log(1 - this.#random.float());
    return this.#clock.sleep(delay, { signal: this.#stopping.signal }).catch(ignore);
  }
}

/** A node may be stopped or crashed while churn is starting it, and that is no failure of the run. */
function unlessClosed(error: unknown): void {
  if (!(error instanceof PeerbusError && error.code === 'NODE_CLOSED')) throw error;
}
