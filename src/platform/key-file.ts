/** Key files. Nothing here takes a data directory's lock, so a tool can use it beside a running node. */

import { randomFillSync } from 'node:crypto';
import { dirname, join } from 'node:path';
import { bytesToHex } from '@noble/hashes/utils.js';
import { KEY, KEY_SIZE, PASSPHRASE, parseKey } from '../identity/key.js';
import { checkOptions, rules } from '../node/check-options.js';
import { coded, PeerbusError } from '../node/errors.js';
import type { CreateKeyOptions, KeyPair, ReadKeyOptions } from './disk.js';
import { formatKey, parseKeyText, type StoredKey, seal, unseal } from './key-format.js';
import { absolutePath, createFile, makeFolder, readSmallFile } from './small-files.js';

/** Where a data directory keeps its node's key. */
export function keyFileIn(dataDir: string): string {
  return join(absolutePath(dataDir), 'key');
}

/** The id in a key file, which needs no passphrase; or `undefined` if there is no such file. */
export async function readKeyFileId(path: string): Promise<string | undefined> {
  const stored = await readStored(checkedPath(path));
  return stored && bytesToHex(stored.id);
}

/** The key in a file, or `undefined` if there is no such file. */
export async function readKeyFile(path: string, options: ReadKeyOptions = {}): Promise<KeyPair | undefined> {
  checkOptions('readKeyFile()', options, { passphrase: PASSPHRASE });
  const file = checkedPath(path);
  const stored = await readStored(file);
  return stored && { id: bytesToHex(stored.id), key: await secretOf(stored, options.passphrase, file) };
}

/** Writes a key file with mode 0600, and any folders above it. It never replaces a file: that is `KEY_FILE_EXISTS`. */
export async function createKeyFile(path: string, options: CreateKeyOptions = {}): Promise<KeyPair> {
  checkOptions('createKeyFile()', options, { key: KEY, passphrase: PASSPHRASE });
  const file = checkedPath(path);
  const key = options.key === undefined ? randomFillSync(new Uint8Array(KEY_SIZE)) : parseKey(options.key);
  try {
    const stored = await seal(key, options.passphrase);
    await makeFolder(dirname(file));
    if (await createFile(file, formatKey(stored))) return { id: bytesToHex(stored.id), key };
  } catch (thrown) {
    throw coded(thrown, 'BAD_KEY_FILE', `Cannot write the key file ${file}`);
  }
  throw new PeerbusError('KEY_FILE_EXISTS', `${file} exists, and a key is never replaced. Move it away first.`);
}

/** The key in a file, which is made if there is none. Processes that do this at once all get the same key. */
export async function readOrCreateKeyFile(path: string, options: ReadKeyOptions = {}): Promise<KeyPair> {
  const existing = await readKeyFile(path, options);
  if (existing) return existing;
  try {
    return await createKeyFile(path, options);
  } catch (thrown) {
    const lostRace = thrown instanceof PeerbusError && thrown.code === 'KEY_FILE_EXISTS';
    const winner = lostRace ? await readKeyFile(path, options) : undefined;
    if (winner) return winner;
    throw thrown;
  }
}

function checkedPath(path: string): string {
  if (rules.string.test(path)) return absolutePath(path);
  throw new PeerbusError('BAD_OPTION', `The path of a key file must be ${rules.string.expected}.`);
}

async function readStored(file: string): Promise<StoredKey | undefined> {
  try {
    const text = await readSmallFile(file);
    return text === undefined ? undefined : parseKeyText(text, file);
  } catch (thrown) {
    throw coded(thrown, 'BAD_KEY_FILE', `Cannot read the key file ${file}`);
  }
}

async function secretOf(stored: StoredKey, passphrase: string | undefined, file: string): Promise<Uint8Array> {
  if ('secret' in stored) {
    if (passphrase === undefined) return stored.secret;
    // To go on would let the user believe that the key is protected.
    const advice =
      'Leave the passphrase out, or write the key to a new file with createKeyFile(path, { key, passphrase })';
    throw new PeerbusError('KEY_NOT_ENCRYPTED', `A passphrase was given, but ${file} is not encrypted. ${advice}.`);
  }
  if (passphrase === undefined) {
    throw new PeerbusError('PASSPHRASE_NEEDED', `The key file ${file} is encrypted. Give the option 'passphrase'.`);
  }
  const secret = await unseal(stored, passphrase);
  if (secret) return secret;
  const hint = passphrase === passphrase.trim() ? '' : ' It begins or ends with a space or a line break, which counts.';
  throw new PeerbusError('WRONG_PASSPHRASE', `The passphrase does not open the key file ${file}.${hint}`);
}
