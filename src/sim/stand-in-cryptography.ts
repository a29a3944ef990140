import { hash } from 'node:crypto';
import { cryptography as real } from '#platform';
import { concat, equalBytes } from '../platform/bytes.js';
import { codesOf } from '../platform/characters.js';
import { type Aead, type AgreementKey, Cryptography, type SigningKey } from '../platform/cryptography.js';

/**
 * The real primitives, but for signatures, where a hash of the public key and the message stands in. Ids are still
 * real, and only the holder of a secret gets a `sign` for its id, so a forgery through the API is refused.
 */
export class StandInCryptography extends Cryptography {
  /** @param own The node's key pair. Deriving a public key is a third of the cost of a node, so it is done once. */
  constructor(private readonly own: { secret: Uint8Array; publicKey: Uint8Array }) {
    super();
  }

  sha256(...parts: Uint8Array[]): Uint8Array {
    return real.sha256(...parts);
  }

  hmac(key: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
    return real.hmac(key, ...parts);
  }

  signingKey(secret: Uint8Array): SigningKey {
    const { publicKey } = equalBytes(secret, this.own.secret) ? this.own : real.signingKey(secret);
    return { publicKey, sign: (message) => signatureOf(publicKey, message) };
  }

  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
    return publicKey.length === 32 && equalBytes(signatureOf(publicKey, message), signature);
  }

  agreementKey(secret: Uint8Array, ephemeral?: boolean): AgreementKey {
    return real.agreementKey(secret, ephemeral);
  }

  aead(key: Uint8Array): Aead {
    return real.aead(key);
  }
}

/** 64 bytes, as long as a real one. They come as a string, which is less work for the collector than a buffer. */
function signatureOf(publicKey: Uint8Array, message: Uint8Array): Uint8Array {
  return codesOf(hash('sha512', concat([publicKey, message]), 'binary'));
}
