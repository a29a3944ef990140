import type { Rig } from './rig.js';

/** One run gives the figures of several rows, so the first row that asks makes it, and the others share it. */
export function shared<T>(run: (rig: Rig) => Promise<T>): (rig: Rig) => Promise<T> {
  let result: Promise<T> | undefined;
  return (rig) => {
    result ??= run(rig);
    return result;
  };
}
