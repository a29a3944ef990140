import { performance } from 'node:perf_hooks';

const CHECK_EVERY = 10;

/**
 * A time limit for each of many tasks, whose clock runs only while this process has nothing to do. So no task is
 * charged for the work done for the others, or fails while its answer lies unread.
 */
export class WaitLimit {
  /** In the order that they are due. */
  private readonly deadlines = new Map<AbortController, number>();
  private timer: NodeJS.Timeout | undefined;

  /** @param reason What a signal is aborted with, after `ms` of waiting. */
  constructor(
    private readonly ms: number,
    private readonly reason: Error,
  ) {}

  async run<T>(task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const controller = new AbortController();
    if (this.deadlines.size === 0) this.timer = setInterval(() => this.check(), CHECK_EVERY);
    this.deadlines.set(controller, performance.nodeTiming.idleTime + this.ms);
    try {
      return await task(controller.signal);
    } finally {
      this.deadlines.delete(controller);
      if (this.deadlines.size === 0) clearInterval(this.timer);
    }
  }

  private check(): void {
    const { idleTime } = performance.nodeTiming;
    for (const [controller, deadline] of this.deadlines) if (deadline <= idleTime) controller.abort(this.reason);
  }
}
