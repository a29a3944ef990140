import { PeerbusError } from '../../src/core.js';

/** Settles as `work` does, or rejects as soon as one of `signals` aborts, whether or not `work` heeds its own. */
export async function abortable<T>(
  what: string,
  signals: readonly AbortSignal[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const { signal } = controller;
  const abort = (): void => {
    const cause = signals.find(({ aborted }) => aborted)?.reason;
    controller.abort(
      cause instanceof PeerbusError ? cause : new PeerbusError('ABORTED', `${what} was aborted.`, { cause }),
    );
  };
  if (signals.some(({ aborted }) => aborted)) abort();
  signal.throwIfAborted();
  for (const each of signals) each.addEventListener('abort', abort);
  try {
    return await new Promise<T>((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason));
      work(signal).then(resolve, reject);
    });
  } finally {
    for (const each of signals) each.removeEventListener('abort', abort);
  }
}
