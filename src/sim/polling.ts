import { PeerbusError } from '../node/errors.js';
import type { Clock } from '../platform/clock.js';

/** The pause between looks is a millisecond, or this share of the time waited, so that a long wait stays cheap. */
const RESOLUTION = 0.001;

/** Calls `look` until it gives something truthy. Fails with `TIMEOUT` and the text of `problem` after `timeout`. */
export async function poll<T>(
  clock: Clock,
  timeout: number,
  look: () => T | Promise<T>,
  problem: () => string,
): Promise<T> {
  const start = clock.now();
  for (;;) {
    const result = await look();
    if (result) return result;
    const waited = clock.now() - start;
    if (waited >= timeout) throw new PeerbusError('TIMEOUT', `After ${timeout} virtual ms, ${problem()}`);
    await clock.sleep(Math.min(timeout - waited, Math.max(1, Math.floor(waited * RESOLUTION))));
  }
}
