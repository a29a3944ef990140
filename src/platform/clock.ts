import { abortError } from '../node/errors.js';

/** A pending timer. */
export interface Timer {
  /** Stops it. Safe to call twice, or after it has fired. */
  cancel(): void;
}

/**
 * Time and timers. A plugin that takes them from `inject(Clock)` runs unchanged under the simulator's virtual time.
 * Its timers end when the node closes, and what their callbacks throw or reject goes to the node's `error` event.
 */
export abstract class Clock {
  /** Monotonic milliseconds, for measuring. The origin is arbitrary. */
  abstract now(): number;

  /** Milliseconds since 1970, for timestamps that other nodes read. It can jump. */
  abstract wall(): number;

  /** Calls `callback` once, `delay` milliseconds from now. */
  abstract after(delay: number, callback: () => unknown): Timer;

  /** Calls `callback` at the end of this tick: after the promises that are ready, and before any I/O. */
  abstract defer(callback: () => void): void;

  /** Calls `callback` once I/O has had a turn. Long work uses it to keep the node responsive. */
  abstract nextTurn(callback: () => void): void;

  /** Marks real work, such as a file read, that virtual time must wait for. Settles as `work` does. */
  abstract track<T>(work: Promise<T>): Promise<T>;

  /** Calls `callback` every `interval` milliseconds. */
  every(interval: number, callback: () => unknown): Timer {
    const tick = (): unknown => {
      timer = this.after(interval, tick);
      return callback();
    };
    let timer = this.after(interval, tick);
    return { cancel: () => timer.cancel() };
  }

  /** Resolves after `delay` milliseconds. Rejects if `signal` aborts or the node closes first. */
  sleep(delay: number, { signal }: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw abortError(signal, 'The sleep');
      const abort = (): void => {
        timer.cancel();
        reject(abortError(signal as AbortSignal, 'The sleep'));
      };
      const timer = this.after(delay, () => {
        signal?.removeEventListener('abort', abort);
        resolve();
      });
      signal?.addEventListener('abort', abort, { once: true });
    });
  }
}
