import { PeerbusError } from '../node/errors.js';
import { deferred, isPromise } from '../node/promises.js';
import { Clock, type Timer } from './clock.js';

const NO_TIMER: Timer = { cancel: () => {} };

/** One node's view of a clock: its timers end when the node closes, and their failures go to the node. */
export class ScopedClock extends Clock {
  private readonly timers = new Set<Timer>();
  private readonly sleepers = new Set<(error: PeerbusError) => void>();
  private closed: PeerbusError | undefined;

  constructor(
    private readonly source: Clock,
    private readonly onError: (thrown: unknown) => void,
  ) {
    super();
  }

  now(): number {
    return this.source.now();
  }

  wall(): number {
    return this.source.wall();
  }

  after(delay: number, callback: () => unknown): Timer {
    if (this.closed) return NO_TIMER;
    const timer = this.source.after(delay, () => {
      this.timers.delete(timer);
      this.guard(callback);
    });
    this.timers.add(timer);
    return {
      cancel: () => {
        if (this.timers.delete(timer)) timer.cancel();
      },
    };
  }

  defer(callback: () => void): void {
    this.source.defer(() => this.guard(callback));
  }

  nextTurn(callback: () => void): void {
    this.source.nextTurn(() => this.guard(callback));
  }

  track<T>(work: Promise<T>): Promise<T> {
    return this.source.track(work);
  }

  override sleep(delay: number, options?: { signal?: AbortSignal | undefined }): Promise<void> {
    const { promise, resolve, reject } = deferred();
    if (this.closed) {
      reject(this.closed);
      return promise;
    }
    this.sleepers.add(reject);
    super
      .sleep(delay, options)
      .then(resolve, reject)
      .then(() => this.sleepers.delete(reject));
    return promise;
  }

  /** Ends every timer, now and from now on. */
  close(): void {
    this.closed = new PeerbusError('NODE_CLOSED', 'The node closed during a sleep.');
    for (const timer of this.timers) timer.cancel();
    for (const reject of this.sleepers) reject(this.closed);
    this.timers.clear();
    this.sleepers.clear();
  }

  private guard(callback: () => unknown): void {
    try {
      const result = callback();
      if (isPromise(result)) result.then(undefined, this.onError);
    } catch (thrown) {
      this.onError(thrown);
    }
  }
}
