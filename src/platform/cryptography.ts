import { sha256 } from '@noble/hashes/sha2.js';
import { PeerbusError } from '../node/errors.js';
import { utf8Of } from './characters.js';

const HASH_SIZE = 32;
/** HKDF numbers its blocks in one byte. */
const MAX_EXPANDED = 255 * HASH_SIZE;

/** An Ed25519 secret, imported once. */
export interface SigningKey {
  readonly publicKey: Uint8Array;
  sign(message: Uint8Array): Uint8Array;
}

/** An X25519 secret, imported once. */
export interface AgreementKey {
  readonly publicKey: Uint8Array;
  /** The shared secret. Throws for a small-order or non-canonical public key. */
  agree(publicKey: Uint8Array): Uint8Array;
}

/**
 * AES-256-GCM under one key, with 12-byte nonces and 16-byte tags. Text goes in and comes out as a list of pieces,
 * so that a large record never has to be joined. The input is left unchanged, and the caller owns the output.
 */
export interface Aead {
  /** The ciphertext, ending in the tag. */
  seal(nonce: Uint8Array, plaintext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[];
  /** The plaintext, or `undefined` if the tag that ends `ciphertext` does not hold. */
  open(nonce: Uint8Array, ciphertext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] | undefined;
  /** `seal` in two steps, on a back end where the first is costly. It can then be taken before the text is known. */
  sealer?(nonce: Uint8Array): Sealer;
  /** As `sealer`, for `open`. */
  opener?(nonce: Uint8Array): Opener;
}

/** The second step of `Aead.seal`. It serves once. */
export type Sealer = (plaintext: readonly Uint8Array[], associated?: Uint8Array) => Uint8Array[];

/** The second step of `Aead.open`. It serves once. */
export type Opener = (ciphertext: readonly Uint8Array[], associated?: Uint8Array) => Uint8Array[] | undefined;

/** A hash of input that comes in pieces. `digest` ends it. */
export interface RunningHash {
  update(bytes: Uint8Array): unknown;
  digest(): Uint8Array;
}

/** Synchronous primitives: `node:crypto` on Node, and noble in browsers. Both give the same results. */
export abstract class Cryptography {
  /** SHA-256 of the parts, joined. */
  abstract sha256(...parts: Uint8Array[]): Uint8Array;

  /** SHA-256 of more than fits in memory. */
  runningSha256(): RunningHash {
    return sha256.create();
  }

  /** HMAC-SHA-256 of the parts, joined. */
  abstract hmac(key: Uint8Array, ...parts: Uint8Array[]): Uint8Array;

  /** Imports a 32-byte Ed25519 secret. */
  abstract signingKey(secret: Uint8Array): SigningKey;

  /** Checks an Ed25519 signature. Malformed input, small-order points and non-canonical encodings give `false`. */
  abstract verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;

  /**
   * Imports a 32-byte X25519 secret.
   * @param ephemeral Set for a key that serves one connection. It allows a quicker import, which may leave a copy of
   * the secret in memory that Node shares between small buffers.
   */
  abstract agreementKey(secret: Uint8Array, ephemeral?: boolean): AgreementKey;

  /** Imports a 32-byte AES key. */
  abstract aead(key: Uint8Array): Aead;

  /** HKDF-Expand with SHA-256: from 1 to 8,160 bytes, out of a secret that is already uniform. */
  expand(secret: Uint8Array, label: string, length: number): Uint8Array {
    if (typeof label !== 'string' || !Number.isInteger(length) || length < 1 || length > MAX_EXPANDED) {
      throw new PeerbusError('BAD_OPTION', `A key needs a string as its label, and a length of 1 to ${MAX_EXPANDED}.`);
    }
    const info = utf8Of(label);
    const key = new Uint8Array(length);
    let block: Uint8Array = new Uint8Array(0);
    for (let offset = 0; offset < length; offset += HASH_SIZE) {
      block = this.hmac(secret, block, info, Uint8Array.of(offset / HASH_SIZE + 1));
      key.set(block.subarray(0, length - offset), offset);
    }
    return key;
  }
}
