import { createCipheriv, createHash, createHmac, timingSafeEqual } from 'node:crypto';
import { concat, PeerbusError, type Random, systemServices } from '../../src/core.js';
import { isPublicKey, isSecret, KeyPair, PUBLIC_KEY_SIZE, toPoint } from './secp256k1.js';

const POINT_SIZE = 1 + PUBLIC_KEY_SIZE;
const IV_SIZE = 16;
const TAG_SIZE = 32;
const NOTHING = new Uint8Array(0);
const FIRST_ROUND = Uint8Array.of(0, 0, 0, 1);

/** How much longer a ciphertext is than its message. */
export const OVERHEAD = POINT_SIZE + IV_SIZE + TAG_SIZE;

/** Whatever does ECDH with a secp256k1 secret. */
export interface Agreeing {
  agree(publicKey: Uint8Array): Uint8Array;
}

/** Options of `eciesEncrypt` and `eciesDecrypt`. */
export interface EciesOptions {
  /** Covered by the tag, but not sent. Both ends must give the same. */
  readonly shared?: Uint8Array | undefined;
}

/** The cipher and the tag under one shared point, with their keys from one round of NIST's concatenation KDF. */
function keysOf(point: Uint8Array, iv: Uint8Array, shared: Uint8Array) {
  const derived = createHash('sha256').update(FIRST_ROUND).update(point).digest();
  const tagKey = createHash('sha256').update(derived.subarray(16)).digest();
  return {
    crypt: (bytes: Uint8Array): Uint8Array => createCipheriv('aes-128-ctr', derived.subarray(0, 16), iv).update(bytes),
    tag: (body: Uint8Array): Uint8Array => createHmac('sha256', tagKey).update(iv).update(body).update(shared).digest(),
  };
}

/**
 * Encrypts to a 64-byte secp256k1 public key, as geth's ECIES does. It does not say who the sender is.
 * @param options A plugin gives `random: inject(Random)`, to follow the simulator's seed.
 */
export function eciesEncrypt(
  publicKey: Uint8Array,
  message: Uint8Array,
  options: EciesOptions & { readonly random?: Random | undefined } = {},
): Uint8Array {
  const { shared = NOTHING, random = systemServices().random } = options;
  if (!(publicKey instanceof Uint8Array && isPublicKey(publicKey))) {
    throw new PeerbusError('BAD_OPTION', 'eciesEncrypt() takes a secp256k1 public key of 64 bytes, with no 0x04.');
  }
  const once = KeyPair.generate(random);
  const iv = random.bytes(IV_SIZE);
  const { crypt, tag } = keysOf(once.agree(publicKey), iv, shared);
  const body = crypt(message);
  return concat([toPoint(once.publicKey), iv, body, tag(body)]);
}

/**
 * Decrypts what `eciesEncrypt` made. Throws `DECRYPT_FAILED`.
 * @param key The node's `EnodeIdentity`, or a 32-byte secret.
 */
export function eciesDecrypt(key: Agreeing | Uint8Array, sealed: Uint8Array, options: EciesOptions = {}): Uint8Array {
  if (key instanceof Uint8Array ? !isSecret(key) : typeof key?.agree !== 'function') {
    throw new PeerbusError('BAD_OPTION', 'eciesDecrypt() takes an EnodeIdentity, or a secp256k1 secret of 32 bytes.');
  }
  const own = key instanceof Uint8Array ? new KeyPair(key) : key;
  const point = sealed.length >= OVERHEAD && sealed[0] === 4 && agreed(own, sealed.subarray(1, POINT_SIZE));
  if (point) {
    const iv = sealed.subarray(POINT_SIZE, POINT_SIZE + IV_SIZE);
    const body = sealed.subarray(POINT_SIZE + IV_SIZE, -TAG_SIZE);
    const { crypt, tag } = keysOf(point, iv, options.shared ?? NOTHING);
    if (timingSafeEqual(tag(body), sealed.subarray(-TAG_SIZE))) return new Uint8Array(crypt(body));
  }
  throw new PeerbusError('DECRYPT_FAILED', 'The ciphertext is damaged, or was made for another key.');
}

function agreed(own: Agreeing, publicKey: Uint8Array): Uint8Array | undefined {
  try {
    return own.agree(publicKey);
  } catch {
    return undefined;
  }
}
