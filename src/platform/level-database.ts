import { readdir, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ClassicLevel } from 'classic-level';
import { messageOf, PeerbusError } from '../node/errors.js';
import { codeOf, makeFolder } from './small-files.js';

export type Database = ClassicLevel<Buffer, Buffer>;

/** What LevelDB may write as it opens, beyond the contents of its logs. */
const OPENING_OVERHEAD = 64 * 1024;

/** Opens or makes a LevelDB. Resolves to `undefined` if another has it open. */
export async function openDatabase(path: string): Promise<Database | undefined> {
  // Native code, which a node with no data directory never loads.
  const { ClassicLevel } = await import('classic-level').catch((cause) => {
    const problem = `dataDir needs the package classic-level, which did not load: ${messageOf(cause)}`;
    throw new PeerbusError('UNSUPPORTED', `${problem}. Try: npm rebuild classic-level`, { cause });
  });
  await makeFolder(path);
  const names = await readdir(path);
  // LevelDB would take this for a new database, and delete the old one's files.
  if (!names.includes('CURRENT') && names.some((name) => /^\d+\.(ldb|log|sst)$/.test(name))) {
    // A listing can miss a file that a running node is just replacing.
    if (!(await readdir(path)).includes('CURRENT')) throw damaged(path, 'its file CURRENT is missing');
  }

  const database: Database = new ClassicLevel(path, { keyEncoding: 'buffer', valueEncoding: 'buffer' });
  try {
    await database.open();
    return database;
  } catch (thrown) {
    const cause = thrown instanceof Error && thrown.cause ? thrown.cause : thrown;
    if (codeOf(cause) === 'LEVEL_LOCKED') return undefined;
    const lacksFile = /No such file/.test(messageOf(cause));
    throw codeOf(cause) === 'LEVEL_CORRUPTION' || lacksFile ? damaged(path, messageOf(cause), cause) : cause;
  }
}

/**
 * Makes a database safe to write to after a write has failed. LevelDB would append to its log behind the torn record,
 * report success, and drop all of that at its next start. Opening it again begins a new log.
 */
export async function reopenDatabase(database: Database): Promise<void> {
  // On a disk that is still full it would not open, and could then not even be read.
  await checkRoomToOpen(database.location);
  await database.close();
  await database.open({ createIfMissing: false });
}

/** By a trial, since a quota does not show in the free space. */
async function checkRoomToOpen(path: string): Promise<void> {
  let size = OPENING_OVERHEAD;
  for (const name of await readdir(path)) if (name.endsWith('.log')) size += (await stat(join(path, name))).size;
  const trial = join(path, 'room.tmp');
  await writeFile(trial, Buffer.alloc(size)).finally(() => rm(trial, { force: true }));
}

function damaged(path: string, problem: string, cause?: unknown): PeerbusError {
  const advice = 'Restore that folder from a copy, or move it away to start without its data; the key is not in it';
  return new PeerbusError('DATA_DIR_DAMAGED', `The database ${path} is damaged: ${problem}. ${advice}.`, { cause });
}
