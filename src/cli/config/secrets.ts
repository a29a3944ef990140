import { bytesToHex } from '@noble/hashes/utils.js';
import { parseKey } from '../../identity/key.js';
import { PeerbusError } from '../../node/errors.js';
import type { NodeOptions } from '../../node/options.js';
import { keyFileIn, readKeyFile } from '../../platform/key-file.js';
import { cryptography } from '../../platform/node-cryptography.js';
import { isTable } from './given.js';
import type { Settings } from './settings.js';
import { readUserFile } from './user-file.js';

/** Stands for a secret in what `peerbus config` prints. */
const HIDDEN = '[hidden]';
const SECRET_NAME = /secret|pass(word|phrase|wd)?$|token|credential|private|mnemonic|authorization|jwt|psk|keys?$/i;

/** The passphrase, if one is set. The line break that ends a file is no part of it. */
export async function passphraseOf({ passphrase, passphraseFile }: Settings): Promise<string | undefined> {
  if (passphraseFile === undefined) return passphrase;
  const text = (await readUserFile(passphraseFile, 'passphrase file')).replace(/\n+$/, '');
  if (text === '') throw new PeerbusError('BAD_CONFIG', `The passphrase file ${passphraseFile} is empty.`);
  return text;
}

/** Where the node's key file is, or would be. */
export function keyFileOf({ keyFile, folder }: Settings): string {
  return keyFile ?? keyFileIn(folder);
}

/** The options of `createNode` that give the node its key. */
export async function keyOptionsOf(settings: Settings): Promise<Pick<NodeOptions, 'key' | 'passphrase'>> {
  const { key, keyFile } = settings;
  const passphrase = await passphraseOf(settings);
  if (keyFile === undefined) return { key, passphrase };
  const pair = await readKeyFile(keyFile, { passphrase });
  if (pair) return { key: pair.key };
  throw new PeerbusError('BAD_KEY_FILE', `There is no key file ${keyFile}. Make one with 'peerbus keygen FILE'.`);
}

/** The id that belongs to a secret. */
export function idOf(key: string): string {
  return bytesToHex(cryptography.signingKey(parseKey(key)).publicKey);
}

/** A copy without the values whose names suggest a secret, and without the passwords and such parameters in URLs. */
export function withoutSecrets(value: unknown, name = ''): unknown {
  if (value === undefined || typeof value === 'boolean') return value;
  if (SECRET_NAME.test(name) && !/^max[A-Z]/.test(name)) return HIDDEN;
  if (typeof value === 'string') return withoutUrlSecrets(value);
  if (Array.isArray(value)) return value.map((item) => withoutSecrets(item));
  if (!isTable(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutSecrets(item, key)]));
}

function withoutUrlSecrets(text: string): string {
  return text
    .replace(/(?<=:\/\/[^:/@\s]*:)[^/\s]*(?=@)/g, HIDDEN)
    .replace(/([?&]([\w.-]+)=)[^&#\s]*/g, (whole, start, name) => (SECRET_NAME.test(name) ? start + HIDDEN : whole));
}
