import { PeerbusError } from '../../src/core.js';

/** The error for work that a caller's signal ended. `what` begins the sentence. */
export function abortError(signal: AbortSignal | undefined, what: string): PeerbusError {
  return new PeerbusError('ABORTED', `${what} was aborted.`, { cause: signal?.reason });
}

/** Settles as `work` does, or rejects with `ABORTED` as soon as `signal` aborts. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal, 'The call'));
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    // Node keeps a joined signal alive for as long as it has a listener.
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
