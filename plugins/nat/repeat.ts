import type { Clock, Timer } from '../../src/core.js';

/**
 * Sends a packet until it is answered. Gives nothing once the last wait is over, or `signal` has aborted.
 * @param waits The milliseconds to wait after each sending.
 */
export function repeatUntil<T>(
  clock: Clock,
  answer: Promise<T>,
  waits: readonly number[],
  send: () => void,
  signal?: AbortSignal,
): Promise<T | undefined> {
  return new Promise((resolve) => {
    let timer: Timer | undefined;
    const finish = (result?: T): void => {
      timer?.cancel();
      signal?.removeEventListener('abort', giveUp);
      resolve(result);
    };
    const giveUp = (): void => finish();
    const attempt = (index: number): void => {
      const wait = waits[index];
      if (wait === undefined || signal?.aborted) {
        finish();
        return;
      }
      timer = clock.after(wait, () => attempt(index + 1));
      send();
    };
    signal?.addEventListener('abort', giveUp);
    answer.then(finish);
    attempt(0);
  });
}
