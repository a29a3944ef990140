/** Reads and writes the small files of a data directory, so that a crash leaves each whole or absent. */

import { randomBytes } from 'node:crypto';
import { link, lstat, mkdir, open, readFile, rename, rm, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { decodeTextFile } from './text-file.js';

const MAX_SIZE = 64 * 1024;

/** The `code` of a system error. */
export function codeOf(thrown: unknown): unknown {
  return thrown instanceof Error && 'code' in thrown ? thrown.code : undefined;
}

/** A path from a config file has met no shell, and would otherwise make a folder named `~`. */
export function absolutePath(path: string): string {
  return /^~($|[/\\])/.test(path) ? join(homedir(), path.slice(1)) : resolve(path);
}

/** The file's text, or `undefined` if there is none. A link to nothing is an error, as its target may come back. */
export async function readSmallFile(path: string): Promise<string | undefined> {
  if (!(await exists(path))) return undefined;
  const stats = await stat(path);
  // Reading a pipe or a device might never end.
  if (!stats.isFile()) throw new Error(`'${basename(path)}' is not a regular file`);
  if (stats.size > MAX_SIZE)
    throw new Error(`'${basename(path)}' has ${stats.size} bytes, over the limit of ${MAX_SIZE}`);
  return decodeTextFile(await readFile(path), path, { lossy: true });
}

/** Makes a folder and its parents, for the owner alone. Node's `recursive` never returns under /proc. */
export async function makeFolder(path: string): Promise<void> {
  const parent = dirname(path);
  if (parent !== path && !(await exists(parent))) await makeFolder(parent);
  try {
    await mkdir(path, { mode: 0o700 });
    await syncFolder(parent);
  } catch (thrown) {
    // It may be there already, and a read-only file system then gives another error than EEXIST.
    if (!(await exists(path))) throw thrown;
    if (!(await stat(path)).isDirectory()) throw new Error(`${path} is a file, not a folder`);
  }
}

/** Writes a file in place of any other. */
export async function replaceFile(path: string, text: string): Promise<void> {
  await withDraft(path, text, (draft) => rename(draft, path));
}

/** Writes a file unless there is one, and returns whether it did. Of several processes that try at once, one does. */
export function createFile(path: string, text: string): Promise<boolean> {
  return withDraft(path, text, async (draft) => {
    try {
      await link(draft, path);
    } catch {
      if (await exists(path)) return false;
      // FAT and some network file systems have no hard links.
      await rename(draft, path);
    }
    return true;
  });
}

/** The text is on the disk, with mode 0600, before `publish` gives it its name; and so is the name afterwards. */
async function withDraft<T>(path: string, text: string, publish: (draft: string) => Promise<T>): Promise<T> {
  const draft = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  const file = await open(draft, 'wx', 0o600);
  try {
    try {
      await file.writeFile(text);
      await file.sync();
    } finally {
      await file.close();
    }
    return await publish(draft);
  } finally {
    await rm(draft, { force: true });
    await syncFolder(dirname(path));
  }
}

async function syncFolder(path: string): Promise<void> {
  try {
    const folder = await open(path, 'r');
    await folder.sync().finally(() => folder.close());
  } catch (thrown) {
    // Windows and some file systems cannot sync a folder, and a parent need not be readable.
    if (codeOf(thrown) === 'EIO') throw thrown;
  }
}

async function exists(path: string): Promise<boolean> {
  try {
    await lstat(path);
    return true;
  } catch (thrown) {
    if (codeOf(thrown) === 'ENOENT') return false;
    throw thrown;
  }
}
