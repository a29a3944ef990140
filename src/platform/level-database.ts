import { readdir } from 'node:fs/promises';
import type { ClassicLevel } from 'classic-level';
import { messageOf, PeerbusError } from '../node/errors.js';
import { codeOf, makeFolder } from './small-files.js';

export type Database = ClassicLevel<Buffer, Buffer>;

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

function damaged(path: string, problem: string, cause?: unknown): PeerbusError {
  const advice = 'Restore that folder from a copy, or move it away to start without its data; the key is not in it';
  return new PeerbusError('DATA_DIR_DAMAGED', `The database ${path} is damaged: ${problem}. ${advice}.`, { cause });
}
