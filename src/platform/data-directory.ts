import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { bytesToHex } from '@noble/hashes/utils.js';
import { parseKey } from '../identity/key.js';
import { messageOf, PeerbusError } from '../node/errors.js';
import { ignore } from '../node/promises.js';
import { shortId } from '../node/wording.js';
import type { CreateKeyOptions, DataDirectory } from './disk.js';
import { lockFolder } from './folder-lock.js';
import { keyFileIn, readOrCreateKeyFile } from './key-file.js';
import { openDatabase } from './level-database.js';
import { LevelStore } from './level-store.js';
import { cryptography } from './node-cryptography.js';
import { absolutePath, createFile, makeFolder, readSmallFile, replaceFile } from './small-files.js';

const FORMAT = 1;
const FORMAT_LINE = /^\s*peerbus data directory, format (\d{1,9})\s*$/m;

/** Makes the folder if need be, takes its lock, and opens its key and its store. A failure leaves it unlocked. */
export async function openDataDirectory(given: string, options: CreateKeyOptions): Promise<DataDirectory> {
  const path = absolutePath(given);
  const givenKey = options.key === undefined ? undefined : parseKey(options.key);
  let store: LevelStore | undefined;
  let release: (() => Promise<void>) | undefined;
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= Promise.resolve(store?.close()).finally(release);
    return closing;
  };

  try {
    await makeFolder(path);
    await checkFormat(path);
    const real = await realpath(path);
    release = await lockFolder(real);
    const database = release && (await openDatabase(join(real, 'store')));
    if (!database) {
      const advice = 'Close that node, or give each node a dataDir of its own';
      throw new PeerbusError('DATA_DIR_LOCKED', `A running node has the data directory ${path}. ${advice}.`);
    }
    store = new LevelStore(database);

    const key = givenKey ?? (await readOrCreateKeyFile(keyFileIn(path), { passphrase: options.passphrase })).key;
    const warnings = [await recordId(path, key), givenKey ? undefined : await exposureOf(keyFileIn(path))];
    return { path, key, store, warnings: warnings.filter((each) => each !== undefined), close };
  } catch (cause) {
    await close().catch(ignore);
    if (cause instanceof PeerbusError) throw cause;
    const problem = `Cannot use ${path} as a data directory: ${messageOf(cause)}`;
    throw new PeerbusError('DATA_DIR_UNUSABLE', `${problem}. Give a folder that this user can write to.`, { cause });
  }
}

/** This comes before all else, so that a later release's folder is left untouched. */
async function checkFormat(path: string): Promise<void> {
  const file = join(path, 'format');
  const line = `peerbus data directory, format ${FORMAT}`;
  if ((await readSmallFile(file)) === undefined) await createFile(file, `${line}\n`);
  const format = Number(FORMAT_LINE.exec((await readSmallFile(file)) ?? '')?.[1]);
  if (format === FORMAT) return;
  if (format > FORMAT) {
    const problem = `The data directory ${path} has format ${format}, and this release reads format ${FORMAT}`;
    throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. Upgrade peerbus, or give another dataDir.`);
  }
  const advice = "Restore it, or give another dataDir if this folder is another program's";
  throw new PeerbusError('DATA_DIR_DAMAGED', `${file} should hold a line like '${line}'. ${advice}.`);
}

/** Notes whose data this is, and returns a warning if it was another's: the key file was lost, or `key` forgotten. */
async function recordId(path: string, key: Uint8Array): Promise<string | undefined> {
  const file = join(path, 'last-id');
  const id = bytesToHex(cryptography.signingKey(key).publicKey);
  const last = (await readSmallFile(file))?.trim();
  if (last === id) return undefined;
  await replaceFile(file, `${id}\n`);
  if (last === undefined) return undefined;
  return `The data in ${path} was written by the node ${shortId(last)}, but this node has another key, and is ${shortId(id)}`;
}

/** Only a warning, since a secret that a container platform mounts often has a mode that the user cannot set. */
async function exposureOf(keyFile: string): Promise<string | undefined> {
  if (process.platform === 'win32' || ((await stat(keyFile)).mode & 0o077) === 0) return undefined;
  return `The key file ${keyFile} is open to other users. Close it with chmod 600`;
}
