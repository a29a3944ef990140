import { PeerbusError } from '../../src/core.js';
import { messageOf } from '../primitives/index.js';

/** Runs a codec outside any link, where nothing else would give its error a code. */
export function coded<T>(code: string, what: string, run: () => T): T {
  try {
    return run();
  } catch (cause) {
    throw new PeerbusError(code, `${what}: ${messageOf(cause)}`, { cause });
  }
}
