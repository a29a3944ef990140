import { type CipherGCM, createCipheriv, createDecipheriv, type DecipherGCM } from 'node:crypto';
import type { Aead, Opener, Sealer } from './cryptography.js';

const ALGORITHM = 'aes-256-gcm';
const TAG_SIZE = 16;

/** AES-256-GCM from `node:crypto`, which needs a new cipher object for each record. */
export class AesGcm implements Aead {
  /** A cipher is made sooner from bytes than from a `KeyObject`. They have a buffer of their own. */
  readonly #key: Uint8Array;

  constructor(key: Uint8Array) {
    this.#key = new Uint8Array(key);
  }

  seal(nonce: Uint8Array, plaintext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] {
    return this.sealer(nonce)(plaintext, associated);
  }

  open(nonce: Uint8Array, ciphertext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] | undefined {
    return this.opener(nonce)(ciphertext, associated);
  }

  sealer(nonce: Uint8Array): Sealer {
    const cipher = createCipheriv(ALGORITHM, this.#key, nonce);
    return (plaintext, associated) => seal(cipher, plaintext, associated);
  }

  opener(nonce: Uint8Array): Opener {
    const decipher = createDecipheriv(ALGORITHM, this.#key, nonce);
    return (ciphertext, associated) => open(decipher, ciphertext, associated);
  }
}

function seal(cipher: CipherGCM, plaintext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] {
  if (associated) cipher.setAAD(associated);
  const pieces: Uint8Array[] = [];
  for (const piece of plaintext) pieces.push(cipher.update(piece));
  cipher.final();
  pieces.push(cipher.getAuthTag());
  return pieces;
}

function open(
  decipher: DecipherGCM,
  ciphertext: readonly Uint8Array[],
  associated?: Uint8Array,
): Uint8Array[] | undefined {
  let bodyLeft = -TAG_SIZE;
  for (const piece of ciphertext) bodyLeft += piece.length;
  if (bodyLeft < 0) return undefined;
  if (associated) decipher.setAAD(associated);
  const pieces: Uint8Array[] = [];
  const tag: Uint8Array[] = [];
  for (const piece of ciphertext) {
    const body = Math.min(piece.length, bodyLeft);
    bodyLeft -= body;
    if (body > 0) pieces.push(decipher.update(body === piece.length ? piece : piece.subarray(0, body)));
    if (body < piece.length) tag.push(piece.subarray(body));
  }
  try {
    decipher.setAuthTag(tag.length === 1 ? (tag[0] as Uint8Array) : Buffer.concat(tag));
    decipher.final();
    return pieces;
  } catch {
    return undefined;
  }
}
