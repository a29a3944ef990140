import { createECDH, type ECDH } from 'node:crypto';
import { secp256k1 } from '@noble/curves/secp256k1.js';
import { concat, PeerbusError, type Random } from '../../src/core.js';

const SECRET_SIZE = 32;
/** x and y, without the 0x04 that marks a point as uncompressed. */
export const PUBLIC_KEY_SIZE = 64;
/** r, s and the recovery id. */
export const SIGNATURE_SIZE = 65;

const UNCOMPRESSED = Uint8Array.of(4);

/** A public key in the form that SEC 1 gives it. */
export function toPoint(publicKey: Uint8Array): Uint8Array {
  return concat([UNCOMPRESSED, publicKey]);
}

export function isPublicKey(publicKey: Uint8Array): boolean {
  return secp256k1.utils.isValidPublicKey(toPoint(publicKey), false);
}

export function isSecret(secret: Uint8Array): boolean {
  return secp256k1.utils.isValidSecretKey(secret);
}

/** The 64-byte public key that made a 65-byte signature over a 32-byte hash, or `undefined` if none can have. */
export function recoverPublicKey(hash: Uint8Array, signature: Uint8Array): Uint8Array | undefined {
  if (hash.length !== 32 || signature.length !== SIGNATURE_SIZE) return undefined;
  try {
    const parsed = secp256k1.Signature.fromBytes(signature.subarray(0, 64)).addRecoveryBit(signature[64] as number);
    return parsed.recoverPublicKey(hash).toBytes(false).slice(1);
  } catch {
    return undefined;
  }
}

/** A secp256k1 secret, and what it can do. */
export class KeyPair {
  readonly publicKey: Uint8Array;
  readonly #secret: Uint8Array;
  readonly #ecdh: ECDH = createECDH('secp256k1');

  constructor(secret: Uint8Array) {
    this.#secret = new Uint8Array(secret);
    this.#ecdh.setPrivateKey(secret);
    this.publicKey = new Uint8Array(this.#ecdh.getPublicKey().subarray(1));
  }

  /** All but one in 2¹²⁷ of random strings are secrets. */
  static generate(random: Random): KeyPair {
    return new KeyPair(random.bytes(SECRET_SIZE));
  }

  sign(hash: Uint8Array): Uint8Array {
    if (!(hash instanceof Uint8Array) || hash.length !== 32) {
      throw new PeerbusError('BAD_OPTION', 'sign() takes a hash of 32 bytes. Pass the message through keccak256().');
    }
    const signed = secp256k1.sign(hash, this.#secret, { prehash: false, format: 'recovered' });
    return concat([signed.subarray(1), signed.subarray(0, 1)]);
  }

  /** The x coordinate of the shared point. Throws unless `publicKey` is on the curve. */
  agree(publicKey: Uint8Array): Uint8Array {
    return this.#ecdh.computeSecret(toPoint(publicKey));
  }
}
