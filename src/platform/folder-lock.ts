import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { openDatabase } from './level-database.js';

/** On the global object, so that two copies of the package, each with a LevelDB of its own, see each other. */
const HELD = Symbol.for('peerbus.dataDirs');

/**
 * Keeps the rest of this process away from a folder's store. Resolves to a release, or to `undefined` if it is taken.
 *
 * Other processes are kept away by the store's own lock, which the system ends with the process. But that is a POSIX
 * lock, which a process loses when it closes any descriptor of the file, and LevelDB does so as it refuses a second
 * opening from the same process. So those attempts, from any thread, must fail earlier: at an empty database.
 * @param path With no symbolic links in it, since LevelDB compares paths as text.
 */
export async function lockFolder(path: string): Promise<(() => Promise<void>) | undefined> {
  const { dev, ino } = await stat(path, { bigint: true });
  const folder = `${dev}:${ino}`;
  const held: Set<string> = Reflect.get(globalThis, HELD) ?? new Set();
  Reflect.set(globalThis, HELD, held);
  if (held.has(folder)) return undefined;

  held.add(folder);
  let release: (() => Promise<void>) | undefined;
  try {
    const gate = await openDatabase(join(path, 'lock'));
    if (gate) release = () => gate.close().finally(() => held.delete(folder));
    return release;
  } finally {
    if (!release) held.delete(folder);
  }
}
