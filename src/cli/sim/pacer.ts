import { PeerbusError } from '../../node/errors.js';
import { ignore } from '../../node/promises.js';
import type { Simulation } from '../../sim/index.js';

/** Real milliseconds between steps. */
const TICK = 20;
/** The simulator takes a long silence for a deadlock, so even a paused one is woken this often. */
const PAUSED_TICK = 500;
/** The most virtual milliseconds in one step, so that a pause is never far off. */
const MAX_STEP = 250;
const HURRIED_STEP = 20;
/** The virtual milliseconds that hurried work may take. */
const MAX_HURRY = 120_000;
/** The real milliseconds over which the actual speed is measured. */
const WINDOW = 1000;

/** Moves a simulation's time along with real time. Left alone, it would race. */
export class Pacer {
  paused = false;
  /** Virtual milliseconds for each real one. */
  speed = 1;
  /** The speed that the machine has lately managed. */
  actual = 1;

  private readonly hurried = new Set<{ readonly deadline: number; expire(): void }>();
  private wake: () => void = ignore;
  private stopped = false;
  private window = { real: 0, virtual: 0 };

  constructor(private readonly sim: Simulation) {}

  /** Resolves once `stop` is called. */
  async run(): Promise<void> {
    let last = performance.now();
    let owed = 0;
    while (!this.stopped) {
      if (this.hurried.size > 0) {
        await this.hurryOn();
        last = performance.now();
        continue;
      }
      // Tracked work holds virtual time still. A machine that is behind does not wait.
      const { paused } = this;
      await this.sim.track(this.wait(paused ? PAUSED_TICK : owed > 0 ? 0 : TICK));
      const elapsed = performance.now() - last;
      last += elapsed;
      if (paused || this.paused || this.hurried.size > 0) continue;
      // Time that the machine could not keep up with is let go, and not made up for later.
      owed = Math.min(owed + elapsed * this.speed, Math.max(MAX_STEP, 2 * TICK * this.speed));
      const step = Math.min(owed, MAX_STEP);
      owed -= step;
      await this.sim.sleep(step);
      this.measure(elapsed, step);
    }
  }

  set({ paused = this.paused, speed = this.speed }: { paused?: boolean; speed?: number }): void {
    if (speed !== this.speed) this.actual = speed;
    this.paused = paused;
    this.speed = speed;
    this.window = { real: 0, virtual: 0 };
    this.wake();
  }

  /** Lets time run unpaced until `work` settles, paused or not. That is how a dial can end while the clock stands. */
  hurry<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const problem = `The work has not ended in ${MAX_HURRY / 1000} virtual seconds`;
      const advice = 'A plugin may be stuck, or may wait for real I/O outside clock.track()';
      const expire = (): void => {
        this.hurried.delete(entry);
        reject(new PeerbusError('TIMEOUT', `${problem}. ${advice}.`));
      };
      const entry = { deadline: this.sim.now() + MAX_HURRY, expire };
      this.hurried.add(entry);
      work.finally(() => this.hurried.delete(entry)).then(resolve, reject);
      this.wake();
    });
  }

  stop(): void {
    this.stopped = true;
    this.wake();
  }

  private async hurryOn(): Promise<void> {
    // What needs no time ends first, and so takes none.
    await this.sim.track(Promise.resolve());
    if (this.hurried.size > 0) await this.sim.sleep(HURRIED_STEP);
    for (const { deadline, expire } of this.hurried) if (this.sim.now() > deadline) expire();
  }

  private wait(delay: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, delay);
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  private measure(real: number, virtual: number): void {
    const { window } = this;
    window.real += real;
    window.virtual += virtual;
    if (window.real < WINDOW) return;
    this.actual = Math.round((100 * window.virtual) / window.real) / 100;
    this.window = { real: 0, virtual: 0 };
  }
}
