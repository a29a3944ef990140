import { endOfTick, nextTurn } from '#platform';
import { Clock, type Timer } from './clock.js';

/** `setTimeout` fires at once for a longer delay. */
const MAX_DELAY = 2 ** 31 - 1;

class SystemTimer implements Timer {
  private handle: ReturnType<typeof setTimeout> | undefined;

  constructor(delay: number, callback: () => unknown) {
    this.start(delay, callback);
  }

  cancel(): void {
    clearTimeout(this.handle);
  }

  private start(delay: number, callback: () => unknown): void {
    if (delay > MAX_DELAY) this.handle = setTimeout(() => this.start(delay - MAX_DELAY, callback), MAX_DELAY);
    else this.handle = setTimeout(callback, Math.max(0, delay));
  }
}

class SystemClock extends Clock {
  private deferred: (() => void)[] = [];

  now(): number {
    return performance.now();
  }

  wall(): number {
    return Date.now();
  }

  after(delay: number, callback: () => unknown): Timer {
    return new SystemTimer(delay, callback);
  }

  defer(callback: () => void): void {
    if (this.deferred.push(callback) === 1) endOfTick(this.runDeferred);
  }

  nextTurn(callback: () => void): void {
    nextTurn(callback);
  }

  track<T>(work: Promise<T>): Promise<T> {
    return work;
  }

  private readonly runDeferred = (): void => {
    const batch = this.deferred;
    this.deferred = [];
    let next = 0;
    try {
      while (next < batch.length) batch[next++]?.();
    } finally {
      // All nodes share the batch, so one callback that throws must not cost the others theirs.
      for (const callback of batch.slice(next)) this.defer(callback);
    }
  };
}

/** Real time. */
export const systemClock: Clock = new SystemClock();
