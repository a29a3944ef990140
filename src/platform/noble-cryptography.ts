import { gcm } from '@noble/ciphers/aes.js';
import { montgomery } from '@noble/curves/abstract/montgomery.js';
import { getPublicKey, hashes, Point, sign } from '@noble/ed25519';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256, sha512 } from '@noble/hashes/sha2.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { type Aead, type AgreementKey, Cryptography, type SigningKey } from './cryptography.js';
import { checkMontgomery, invert, isWellFormed, ORDER, P, toNumber } from './curve25519.js';

hashes.sha512 ??= sha512;

/** noble's ladder alone. Its ready-made `x25519` would bring a second Ed25519 into the bundle. */
const x25519 = montgomery({
  P,
  type: 'x25519',
  powPminus2: invert,
  adjustScalarBytes: (scalar) => {
    // RFC 7748's clamping.
    const clamped = new Uint8Array(scalar);
    clamped[0] = (scalar[0] ?? 0) & 0xf8;
    clamped[31] = ((scalar[31] ?? 0) & 0x7f) | 0x40;
    return clamped;
  },
});

class NobleCryptography extends Cryptography {
  sha256(...parts: Uint8Array[]): Uint8Array {
    return sha256(concatBytes(...parts));
  }

  hmac(key: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
    return hmac(sha256, key, concatBytes(...parts));
  }

  signingKey(given: Uint8Array): SigningKey {
    const secret = new Uint8Array(given);
    return { publicKey: getPublicKey(secret), sign: (message) => sign(message, secret) };
  }

  /** noble's own check multiplies by the cofactor, and so accepts signatures that OpenSSL refuses. This does not. */
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
    try {
      if (!isWellFormed(publicKey, signature)) return false;
      const commitment = signature.subarray(0, 32);
      const challenge = toNumber(sha512(concatBytes(commitment, publicKey, message))) % ORDER;
      const expected = Point.fromBytes(commitment).add(Point.fromBytes(publicKey).multiply(challenge, false));
      return Point.BASE.multiply(toNumber(signature.subarray(32)), false).equals(expected);
    } catch {
      return false;
    }
  }

  agreementKey(given: Uint8Array): AgreementKey {
    const secret = new Uint8Array(given);
    return {
      publicKey: x25519.getPublicKey(secret),
      agree: (publicKey) => {
        checkMontgomery(publicKey);
        return x25519.getSharedSecret(secret, publicKey);
      },
    };
  }

  aead(given: Uint8Array): Aead {
    const key = new Uint8Array(given);
    return {
      seal: (nonce, plaintext, associated) => [gcm(key, nonce, associated).encrypt(concatBytes(...plaintext))],
      open: (nonce, ciphertext, associated) => {
        try {
          return [gcm(key, nonce, associated).decrypt(concatBytes(...ciphertext))];
        } catch {
          return undefined;
        }
      },
    };
  }
}

/** The portable back end. */
export const cryptography: Cryptography = new NobleCryptography();
