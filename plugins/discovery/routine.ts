import type { Clock, Timer } from '../../src/core.js';
import type { Backoff } from '../primitives/index.js';

/** Work that is repeated ever less often, and never twice at once. */
export class Routine {
  private timer: Timer | undefined;
  private running = false;

  /** @param work Resolves to whether to go on. */
  constructor(
    private readonly clock: Clock,
    private readonly backoff: Pick<Backoff, 'next' | 'reset'>,
    private readonly work: () => Promise<boolean>,
  ) {}

  /** Does nothing if it is going already. */
  start(): void {
    if (this.running) return;
    this.timer ??= this.clock.after(this.backoff.next(), () => this.run());
  }

  /** Starts from the shortest pause again. */
  restart(): void {
    this.timer?.cancel();
    this.timer = undefined;
    this.backoff.reset();
    this.start();
  }

  /** Runs it now, unless it is running. A failure is reported by the clock, and does not end the routine. */
  async run(): Promise<void> {
    if (this.running) return;
    this.timer?.cancel();
    this.timer = undefined;
    this.running = true;
    let goesOn = true;
    try {
      goesOn = await this.work();
    } finally {
      this.running = false;
      if (goesOn) this.start();
      else this.backoff.reset();
    }
  }
}
