import { abortError, PeerbusError } from '../node/errors.js';
import { deferred, isPromise, rejected } from '../node/promises.js';
import { Clock, type Timer } from './clock.js';

const NO_TIMER: Timer = { cancel: () => {} };

/** A timer in a ring of all that are running. To join or leave a ring takes no lookup, as a set would. */
class RingTimer implements Timer {
  next: RingTimer = this;
  source = NO_TIMER;
  private previous: RingTimer = this;

  joinBefore(other: RingTimer): void {
    this.next = other;
    this.previous = other.previous;
    this.previous.next = other.previous = this;
  }

  leave(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.next = this.previous = this;
    this.source = NO_TIMER;
  }

  /** Bound, so that it can be passed on as a listener. */
  readonly cancel = (): void => {
    this.source.cancel();
    this.leave();
  };
}

/** One node's view of a clock: its timers end when the node closes, and their failures go to the node. */
export class ScopedClock extends Clock {
  /** Stands for no timer, and holds the ring. */
  private readonly timers = new RingTimer();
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
    // In the order of `setInterval`, the timer would fail a thousand times a second.
    if (typeof delay === 'function') {
      throw new PeerbusError('BAD_OPTION', 'after() and every() take the milliseconds first, and then the callback.');
    }
    if (this.closed) return NO_TIMER;
    const timer = new RingTimer();
    timer.source = this.source.after(delay, () => {
      timer.leave();
      this.guard(callback);
    });
    timer.joinBefore(this.timers);
    return timer;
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

  override sleep(delay: number, { signal }: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    if (this.closed) return rejected(this.closed);
    if (signal?.aborted) return rejected(abortError(signal, 'The sleep'));
    const { promise, resolve, reject } = deferred();
    const end = (error?: PeerbusError): void => {
      timer.cancel();
      this.sleepers.delete(end);
      signal?.removeEventListener('abort', abort);
      if (error) reject(error);
      else resolve();
    };
    const abort = (): void => end(signal && abortError(signal, 'The sleep'));
    const timer = this.source.after(delay, () => end());
    this.sleepers.add(end);
    signal?.addEventListener('abort', abort);
    return promise;
  }

  /** Ends every timer, now and from now on. */
  close(): void {
    this.closed = new PeerbusError('NODE_CLOSED', 'The node closed during a sleep.');
    while (this.timers.next !== this.timers) this.timers.next.cancel();
    for (const end of this.sleepers) end(this.closed);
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
