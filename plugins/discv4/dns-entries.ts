import { secp256k1 } from '@noble/curves/secp256k1.js';
import { equalBytes } from '@noble/curves/utils.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { PeerbusError, printable } from '../../src/core.js';
import { keccak256 } from '../rlpx/index.js';
import { Enr, isSignedBy } from './enr.js';

const BASE32 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';
/** From 12 to 32 bytes. */
const HASH = '[A-Z2-7]{20,52}';
const ROOT = new RegExp(`^(enrtree-root:v1 e=(${HASH}) l=(${HASH}) seq=(\\d{1,20})) sig=([\\w-]{87})$`);
const BRANCH = new RegExp(`^enrtree-branch:(${HASH}(?:,${HASH})*)?$`);
const LIST = /^enrtree:\/\/([A-Z2-7]{53})@((?:[\w-]{1,63}\.)*[\w-]{1,63})\.?$/i;
/** Four times what a DNS packet is sure to carry. */
const MAX_ENTRY_SIZE = 2048;
/** A hash and a dot must fit before it in a DNS name. */
const MAX_DOMAIN_SIZE = 200;

/** `enrtree://KEY@domain`, in parts. */
export interface ListName {
  /** In canonical form. */
  readonly url: string;
  /** Compressed. */
  readonly key: Uint8Array;
  readonly domain: string;
}

/** The signed top of a list: the hashes that head its records and its links. */
export interface Root {
  readonly records: string;
  readonly links: string;
  readonly seq: bigint;
}

/** What stands below a root. */
export type Entry = { readonly children: readonly string[] } | { readonly record: Enr } | { readonly link: ListName };

/** Throws `BAD_ADDRESS`. */
export function parseListName(text: string): ListName {
  const [, digits = '', name = ''] = LIST.exec(text) ?? [];
  const [key, domain] = [fromBase32(digits.toUpperCase()), name.toLowerCase()];
  if (domain.length <= MAX_DOMAIN_SIZE && secp256k1.utils.isValidPublicKey(key, true)) {
    return { url: `enrtree://${digits.toUpperCase()}@${domain}`, key, domain };
  }
  const advice = 'Write enrtree://KEY@domain, with the compressed public key in 53 letters of base32';
  throw new PeerbusError('BAD_ADDRESS', `'${printable(text, 300)}' is not a DNS node list. ${advice}.`);
}

/** The root among a domain's TXT records. Throws unless `key` has signed one. */
export function rootIn(texts: readonly string[], key: Uint8Array): Root {
  const found = texts.find((text) => text.startsWith('enrtree-root:v1 '));
  const [, signed, records = '', links = '', seq = '', signature = ''] = ROOT.exec(found ?? '') ?? [];
  if (signed === undefined) throw new Error('it has no well-formed root');
  if (!isSignedBy(key, keccak256(utf8ToBytes(signed)), Buffer.from(signature, 'base64url').subarray(0, -1))) {
    throw new Error("its root is not signed by the list's key");
  }
  return { records, links, seq: BigInt(seq) };
}

/** The entry with this hash among a name's TXT records. Throws if there is none, or it is malformed. */
export function entryIn(texts: readonly string[], hash: string): Entry {
  const wanted = fromBase32(hash);
  const fits = (text: string): boolean => equalBytes(keccak256(utf8ToBytes(text)).subarray(0, wanted.length), wanted);
  const text = texts.find((each) => each.length <= MAX_ENTRY_SIZE && fits(each));
  if (text === undefined) throw new Error(`the entry ${hash} does not match its hash`);
  if (text.startsWith('enr:')) return { record: Enr.parse(text) };
  if (text.startsWith('enrtree://')) return { link: parseListName(text) };
  const branch = BRANCH.exec(text);
  if (!branch) throw new Error(`the entry ${hash} is of no known kind`);
  return { children: branch[1]?.split(',') ?? [] };
}

function fromBase32(digits: string): Uint8Array {
  const bits = [...digits].map((digit) => BASE32.indexOf(digit).toString(2).padStart(5, '0')).join('');
  return Uint8Array.from(bits.match(/.{8}/g) ?? [], (byte) => Number.parseInt(byte, 2));
}
