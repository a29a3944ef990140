import { PeerbusError } from '../../src/core.js';

/** Settles as `work` does, or rejects with `ABORTED` as soon as `signal` aborts. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(new PeerbusError('ABORTED', 'The call was aborted.', { cause: signal.reason }));
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
