import {
  createHash,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  type JsonWebKeyInput,
  type KeyObject,
  sign,
  verify,
} from 'node:crypto';
import { type Aead, type AgreementKey, Cryptography, type RunningHash, type SigningKey } from './cryptography.js';
import { checkMontgomery, isWellFormed } from './curve25519.js';
import { AesGcm } from './node-aes-gcm.js';
import { hmacSha256, sha256 } from './node-sha256.js';

const SECRET_SIZE = 32;
/** A handshake agrees twice with the far end's ephemeral key, and in between with its static one. */
const RECENT_KEYS = 4;

type Curve = 'Ed25519' | 'X25519';

/** What precedes a raw secret in its PKCS #8 form. */
const PKCS8_PREFIX = { Ed25519: '302e020100300506032b657004220420', X25519: '302e020100300506032b656e04220420' };

class NodeCryptography extends Cryptography {
  sha256(...parts: Uint8Array[]): Uint8Array {
    return sha256(parts);
  }

  override runningSha256(): RunningHash {
    const state = createHash('sha256');
    return { update: (bytes) => state.update(bytes), digest: () => plain(state.digest()) };
  }

  hmac(key: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
    return hmacSha256(key, parts);
  }

  signingKey(secret: Uint8Array): SigningKey {
    const key = importSecret('Ed25519', secret);
    return { publicKey: publicKeyOf(key), sign: (message) => plain(sign(null, message, key)) };
  }

  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
    try {
      if (!isWellFormed(publicKey, signature)) return false;
      // Given as it is, the key leaves no `KeyObject` for the collector.
      return verify(null, message, publicJwk('Ed25519', base64url(publicKey)), signature);
    } catch {
      return false;
    }
  }

  agreementKey(secret: Uint8Array, ephemeral = false): AgreementKey {
    const privateKey = ephemeral ? importEphemeral(secret) : importSecret('X25519', secret);
    return {
      publicKey: publicKeyOf(privateKey),
      agree: (publicKey) => plain(diffieHellman({ privateKey, publicKey: importMontgomery(publicKey) })),
    };
  }

  aead(key: Uint8Array): Aead {
    return new AesGcm(key);
  }
}

/** The secret stays out of `Buffer`'s pool, where the `buffer` of any small message would show it. */
function importSecret(crv: Curve, secret: Uint8Array): KeyObject {
  if (secret.length !== SECRET_SIZE) throw new RangeError(`an ${crv} secret must be ${SECRET_SIZE} bytes`);
  const key = Buffer.alloc(PKCS8_PREFIX[crv].length / 2 + SECRET_SIZE);
  key.set(secret, key.write(PKCS8_PREFIX[crv], 'hex'));
  return createPrivateKey({ format: 'der', type: 'pkcs8', key });
}

/** On Node 20, JWK import is ten times quicker than DER. Node 24 wants the public half too, but its DER is as quick. */
let jwkTakesBareSecrets = true;

function importEphemeral(secret: Uint8Array): KeyObject {
  if (jwkTakesBareSecrets && secret.length === SECRET_SIZE) {
    try {
      return createPrivateKey({ format: 'jwk', key: { kty: 'OKP', crv: 'X25519', d: base64url(secret), x: '' } });
    } catch {
      jwkTakesBareSecrets = false;
    }
  }
  return importSecret('X25519', secret);
}

/** The X25519 public keys that were used last, oldest first. */
const recentKeys = new Map<string, KeyObject>();

function importMontgomery(publicKey: Uint8Array): KeyObject {
  const x = base64url(publicKey);
  let key = recentKeys.get(x);
  if (!key) {
    checkMontgomery(publicKey);
    key = createPublicKey(publicJwk('X25519', x));
  }
  recentKeys.delete(x);
  recentKeys.set(x, key);
  if (recentKeys.size > RECENT_KEYS) recentKeys.delete(recentKeys.keys().next().value as string);
  return key;
}

function publicJwk(crv: Curve, x: string): JsonWebKeyInput {
  return { format: 'jwk', key: { kty: 'OKP', crv, x } };
}

function publicKeyOf(key: KeyObject): Uint8Array {
  return new Uint8Array(Buffer.from(createPublicKey(key).export({ format: 'jwk' }).x ?? '', 'base64url'));
}

function base64url(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64url');
}

function plain(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}

/** The fast back end. */
export const cryptography: Cryptography = new NodeCryptography();
