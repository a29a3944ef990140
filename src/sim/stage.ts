import { PeerbusError } from '../node/errors.js';
import { deferred, ignore } from '../node/promises.js';
import { Fleet } from './fleet.js';
import type { Machine, World } from './machine.js';
import { Network } from './network.js';
import type { SimNodeOptions, SimOptions } from './options.js';
import { Recorder } from './recorder.js';
import { SeededRandom } from './seeded-random.js';
import { VirtualClock } from './virtual-clock.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
/** Long waits move the default limit no further than this, so that a loop of them ends too. */
const LONGEST_DEFAULT_LIMIT = 30 * 24 * HOUR;

/** The parts of one simulation, from its start to its end. */
export class Stage implements World {
  readonly secure: boolean;
  readonly defaults: SimNodeOptions;
  readonly clock: VirtualClock;
  readonly network: Network;
  readonly recorder: Recorder;
  readonly fleet: Fleet;
  readonly machineOf = new WeakMap<object, Machine>();

  private failure = deferred<never>();
  private readonly hasOwnLimit: boolean;
  private ended = false;

  constructor(
    readonly seed: number | string,
    { latency = [1, 10], loss = 0, bandwidth, secure = false, timeLimit, defaults }: SimOptions,
  ) {
    this.secure = secure;
    this.defaults = { bandwidth, ...defaults };
    this.hasOwnLimit = timeLimit !== undefined;
    this.clock = new VirtualClock(timeLimit ?? HOUR, this.fail);
    this.network = new Network(this.clock, new SeededRandom(seed, 'network'), latency, loss);
    this.recorder = new Recorder(this.network, this.fail);
    this.fleet = new Fleet(this);
  }

  /** Ends the run with this error. */
  readonly fail = (error: unknown): void => this.failure.reject(error);

  /** Runs the test's body until it ends or the simulation fails. */
  play<T>(body: () => T | Promise<T>): Promise<T> {
    this.clock.wake();
    return Promise.race([this.failure.promise, this.recorder.as(true, async () => body())]);
  }

  /** The test has stated a wait. A long one is meant, and does not count against the default time limit. */
  allow(wait: number): void {
    this.checkOpen();
    if (this.hasOwnLimit || wait < MINUTE || wait === Number.POSITIVE_INFINITY) return;
    this.clock.limit = Math.min(this.clock.limit + wait, LONGEST_DEFAULT_LIMIT);
  }

  checkOpen(): void {
    if (this.ended) throw new PeerbusError('NODE_CLOSED', 'The simulation has ended. Await all its work in its body.');
  }

  /** Settles as `work` does. If the end cuts it short, that is no unhandled rejection to hide the body's own error. */
  own<T>(work: Promise<T>): Promise<T> {
    const owned: Promise<T> = work.catch((error) => {
      if (this.ended) owned.catch(ignore);
      throw error;
    });
    return owned;
  }

  /** Ends every node, and gives the plugins' `cleanup` a virtual minute to free what is real. */
  async strike(): Promise<void> {
    const { clock, recorder, fleet } = this;
    this.ended = true;
    this.failure = deferred();
    clock.limit = clock.now() + MINUTE;
    recorder.close();
    for (const machine of fleet.machines) machine.crash(false);
    clock.wake();
    await Promise.race([Promise.all(fleet.machines.map(({ quiet }) => quiet)), this.failure.promise.catch(ignore)]);
    clock.stop();
  }
}
