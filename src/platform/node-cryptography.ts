import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  diffieHellman,
  type KeyObject,
  sign,
  verify,
} from 'node:crypto';
import { type Aead, type AgreementKey, Cryptography, type SigningKey } from './cryptography.js';
import { checkMontgomery, isWellFormed } from './curve25519.js';

const SECRET_SIZE = 32;
const TAG_SIZE = 16;

type Curve = 'Ed25519' | 'X25519';

/** What precedes a raw secret in its PKCS #8 form. */
const PKCS8_PREFIX = { Ed25519: '302e020100300506032b657004220420', X25519: '302e020100300506032b656e04220420' };

class NodeCryptography extends Cryptography {
  sha256(...parts: Uint8Array[]): Uint8Array {
    const hash = createHash('sha256');
    for (const part of parts) hash.update(part);
    return plain(hash.digest());
  }

  hmac(key: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
    const mac = createHmac('sha256', key);
    for (const part of parts) mac.update(part);
    return plain(mac.digest());
  }

  signingKey(secret: Uint8Array): SigningKey {
    const key = importSecret('Ed25519', secret);
    return { publicKey: publicKeyOf(key), sign: (message) => plain(sign(null, message, key)) };
  }

  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
    try {
      return isWellFormed(publicKey, signature) && verify(null, message, importPublic('Ed25519', publicKey), signature);
    } catch {
      return false;
    }
  }

  agreementKey(secret: Uint8Array, ephemeral = false): AgreementKey {
    const privateKey = ephemeral ? importEphemeral(secret) : importSecret('X25519', secret);
    return {
      publicKey: publicKeyOf(privateKey),
      agree: (publicKey) => {
        checkMontgomery(publicKey);
        return plain(diffieHellman({ privateKey, publicKey: importPublic('X25519', publicKey) }));
      },
    };
  }

  aead(key: Uint8Array): Aead {
    return new AesGcm(createSecretKey(key));
  }
}

class AesGcm implements Aead {
  constructor(private readonly key: KeyObject) {}

  seal(nonce: Uint8Array, plaintext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] {
    const cipher = createCipheriv('aes-256-gcm', this.key, nonce);
    if (associated) cipher.setAAD(associated);
    const pieces: Uint8Array[] = plaintext.map((piece) => cipher.update(piece));
    cipher.final();
    pieces.push(cipher.getAuthTag());
    return pieces;
  }

  open(nonce: Uint8Array, ciphertext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] | undefined {
    let bodyLeft = ciphertext.reduce((sum, piece) => sum + piece.length, -TAG_SIZE);
    if (bodyLeft < 0) return undefined;
    const decipher = createDecipheriv('aes-256-gcm', this.key, nonce);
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

function importPublic(crv: Curve, publicKey: Uint8Array): KeyObject {
  return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv, x: base64url(publicKey) } });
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
