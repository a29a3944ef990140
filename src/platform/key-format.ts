/** The text of a key file. docs/data-directory.md gives the format. No error here shows any of the text. */

import { randomBytes, scrypt } from 'node:crypto';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { KEY_SIZE } from '../identity/key.js';
import { PeerbusError } from '../node/errors.js';
import type { Aead } from './cryptography.js';
import { cryptography } from './node-cryptography.js';

const VERSION = 1;
/** Fixed by the version, so that no file can ask for more memory than this takes: 128 MiB. */
const SCRYPT = { N: 2 ** 17, r: 8, p: 1, maxmem: 160 * 2 ** 20 };
/** The bytes in each field. */
const SIZES = { id: KEY_SIZE, secret: KEY_SIZE, salt: 16, nonce: 12, encrypted: KEY_SIZE + 16, checksum: 4 };
const FIELD = /^([a-z]+)[:=](.*)$/;

/** A secret under a passphrase. */
export interface SealedKey {
  readonly id: Uint8Array;
  readonly salt: Uint8Array;
  readonly nonce: Uint8Array;
  readonly encrypted: Uint8Array;
}

/** What a key file holds. */
export type StoredKey = { readonly id: Uint8Array; readonly secret: Uint8Array } | SealedKey;

/** The secret as it is to be stored: encrypted if there is a passphrase. */
export async function seal(secret: Uint8Array, passphrase: string | undefined): Promise<StoredKey> {
  const id = publicKeyOf(secret);
  if (passphrase === undefined) return { id, secret };
  const [salt, nonce] = [randomBytes(SIZES.salt), randomBytes(SIZES.nonce)];
  const cipher = await cipherOf(passphrase, salt);
  return { id, salt, nonce, encrypted: Buffer.concat(cipher.seal(nonce, [secret], id)) };
}

/** The secret, or `undefined` if the passphrase is wrong. */
export async function unseal(sealed: SealedKey, passphrase: string): Promise<Uint8Array | undefined> {
  const cipher = await cipherOf(passphrase, sealed.salt);
  const pieces = cipher.open(sealed.nonce, [sealed.encrypted], sealed.id);
  return pieces && Uint8Array.from(pieces.flatMap((piece) => [...piece]));
}

export function formatKey(stored: StoredKey): string {
  const fields = 'secret' in stored ? stored : { ...stored, checksum: checksumOf(stored) };
  const lines = Object.entries(fields).map(([name, bytes]) => `${name}: ${bytesToHex(bytes)}\n`);
  return `# The key of a peerbus node. Keep it secret, and keep a copy.\nversion: ${VERSION}\n${lines.join('')}`;
}

/** Reads what `formatKey` wrote, or a bare secret in hex. Comments, spacing and letter case do not count. */
export function parseKeyText(text: string, path: string): StoredKey {
  const lines = text.split('\n').map((line) => line.replace(/#.*|[\s\p{Cf}"']/gsu, '').toLowerCase());
  if (lines.every((line) => line === '')) throw damaged(path, 'it holds no key');
  if (lines.some((line) => line.startsWith('version'))) return parseFields(lines, path);

  const stray = lines.findIndex((line) => !/^(0x)?[0-9a-f]*$/.test(line));
  if (stray >= 0) throw damaged(path, `line ${stray + 1} is neither hex digits nor a # comment`);
  const secret = parseHex(lines.join(''), 'secret', path);
  return { id: publicKeyOf(secret), secret };
}

function parseFields(lines: readonly string[], path: string): StoredKey {
  // First, since a later version may have lines of any shape.
  const version = Number(lines.find((line) => /^version[:=]\d{1,9}$/.test(line))?.slice('version:'.length));
  if (version > VERSION) {
    const problem = `The key file ${path} has format ${version}, and this release reads format ${VERSION}`;
    throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. Upgrade peerbus.`);
  }
  if (version !== VERSION) throw damaged(path, 'its version cannot be read');

  const fields = new Map<string, string>();
  for (const [index, line] of lines.entries()) {
    if (line === '') continue;
    const [, name = '', value = ''] = FIELD.exec(line) ?? [];
    if (name !== 'version' && !Object.hasOwn(SIZES, name)) throw damaged(path, `line ${index + 1} is no known field`);
    if (fields.has(name)) throw damaged(path, `line ${index + 1} gives the ${name} a second time`);
    fields.set(name, value);
  }
  const field = (name: keyof typeof SIZES): Uint8Array => parseHex(fields.get(name) ?? '', name, path);

  const id = field('id');
  if (!fields.has('salt') && !fields.has('encrypted')) {
    const secret = field('secret');
    // Any 32 bytes are a key, so without this a changed digit would silently make another node.
    if (Buffer.compare(publicKeyOf(secret), id) !== 0) throw damaged(path, 'its secret does not match its id');
    return { id, secret };
  }
  const sealed = { id, salt: field('salt'), nonce: field('nonce'), encrypted: field('encrypted') };
  // This tells damage from a wrong passphrase, which the cipher cannot.
  if (Buffer.compare(checksumOf(sealed), field('checksum')) !== 0) throw damaged(path, 'its checksum does not hold');
  return sealed;
}

function parseHex(text: string, name: keyof typeof SIZES, path: string): Uint8Array {
  const hex = text.replace(/^0x/, '');
  if (hex === '') throw damaged(path, `it has no ${name}`);
  if (!/^[0-9a-f]+$/.test(hex)) throw damaged(path, `its ${name} is not hex`);
  if (hex.length !== SIZES[name] * 2)
    throw damaged(path, `its ${name} has ${hex.length} digits, not ${SIZES[name] * 2}`);
  return hexToBytes(hex);
}

function publicKeyOf(secret: Uint8Array): Uint8Array {
  return cryptography.signingKey(secret).publicKey;
}

function checksumOf({ id, salt, nonce, encrypted }: SealedKey): Uint8Array {
  return cryptography.sha256(id, salt, nonce, encrypted).subarray(0, SIZES.checksum);
}

/** The passphrase is normalised, since systems differ in how they compose an accented letter. */
function cipherOf(passphrase: string, salt: Uint8Array): Promise<Aead> {
  return new Promise((resolve, reject) => {
    scrypt(passphrase.normalize('NFKC'), salt, KEY_SIZE, SCRYPT, (error, key) => {
      if (error) reject(error);
      else resolve(cryptography.aead(key));
    });
  });
}

function damaged(path: string, problem: string): PeerbusError {
  const advice = 'It was left as it is. Restore it from a copy, or move it away to start with a new id';
  return new PeerbusError('BAD_KEY_FILE', `The key file ${path} is damaged: ${problem}. ${advice}.`);
}
