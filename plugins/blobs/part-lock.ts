import { lstat, mkdir, readdir, readFile, rm, rmdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PeerbusError } from '../../src/core.js';
import { errnoOf } from '../primitives/index.js';
import { ifAbsent, shown } from './file-errors.js';

/** A lock is an empty file that is named for its owner: process id, start time of that process, and a token. */
const LOCK_NAME = /^lock\.([1-9]\d*)\.(\d*)\.\w+$/;

/**
 * Makes a folder and takes it for one fetch, or throws `PATH_BUSY`. Resolves to a release, which removes the folder if
 * it is empty. Each taker leaves its mark before it looks for others, so two may both fail but never both succeed.
 */
export async function lockFolder(folder: string, token: string): Promise<() => Promise<void>> {
  await mkdir(folder, { mode: 0o700 }).catch((thrown) => {
    if (errnoOf(thrown) !== 'EEXIST') throw thrown;
  });
  await checkIsOurs(folder);
  const own = `lock.${process.pid}.${(await processInfo(process.pid))?.start ?? ''}.${token}`;
  const release = async (): Promise<void> => {
    await rm(join(folder, own), { force: true });
    await rmdir(folder).catch(() => {});
  };
  try {
    await writeFile(join(folder, own), '', { flag: 'wx' });
    for (const name of await readdir(folder)) {
      const [, pid, start = ''] = LOCK_NAME.exec(name) ?? [];
      if (pid === undefined || name === own) continue;
      if (await isRunning(Number(pid), start)) {
        const problem = `Another fetch, in process ${pid}, is writing to ${shown(folder)}`;
        throw new PeerbusError('PATH_BUSY', `${problem}. Wait for it, or use another path.`);
      }
      await rm(join(folder, name), { force: true });
    }
    return release;
  } catch (thrown) {
    await release();
    throw thrown;
  }
}

/** In a folder that others can write to, one of them could have laid a link or a folder in our way. */
async function checkIsOurs(folder: string): Promise<void> {
  const stats = await lstat(folder);
  // Some file systems give every file one owner, whom the parent then has too.
  const owners = [process.geteuid?.() ?? stats.uid, (await lstat(join(folder, '..')).catch(ifAbsent))?.uid];
  if (stats.isDirectory() && owners.includes(stats.uid)) return;
  throw new PeerbusError('FILE_FAILED', `${shown(folder)} is in the way, and is no folder of this user. Remove it.`);
}

async function isRunning(pid: number, start: string): Promise<boolean> {
  const info = await processInfo(pid);
  if (info) return info.start === start && info.state !== 'Z';
  try {
    // Signal 0 is never delivered. It only asks whether there is such a process.
    return process.kill(pid, 0);
  } catch (thrown) {
    return errnoOf(thrown) === 'EPERM';
  }
}

/** On Linux, the start time tells a process from a later one with its id, as in a container that was restarted. */
async function processInfo(pid: number): Promise<{ state: string; start: string } | undefined> {
  const line = await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => '');
  const { 0: state, 19: start } = line.slice(line.lastIndexOf(')') + 2).split(' ');
  return state && start ? { state, start } : undefined;
}
