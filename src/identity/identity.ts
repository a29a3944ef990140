import { sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { PeerbusError } from '../node/errors.js';
import { shortId } from '../node/wording.js';
import { concat, EMPTY } from '../platform/bytes.js';
import { utf8Of } from '../platform/characters.js';
import type { AgreementKey, Cryptography, SigningKey } from '../platform/cryptography.js';
import { toMontgomery } from '../platform/curve25519.js';
import { KEY_SIZE } from './key.js';

const SIGNATURE_PREFIX = utf8Of('peerbus/1');

/** SHA-256 of a network's name. */
export function networkHash(cryptography: Cryptography, network: string): Uint8Array {
  return cryptography.sha256(utf8Of(network));
}

/** What is really signed, so that a signature made for one purpose or network is worthless for any other. */
export function signedBytes(network: Uint8Array, domain: string, bytes: Uint8Array): Uint8Array {
  const name = typeof domain === 'string' ? utf8Of(domain) : EMPTY;
  if (name.length === 0 || name.length > 255) {
    throw new PeerbusError('BAD_OPTION', "A domain must be 1 to 255 bytes long, such as 'scores/result/1'.");
  }
  // A string would be copied as zeros, and so all strings of one length would share a signature.
  if (!ArrayBuffer.isView(bytes) || bytes.length !== bytes.byteLength) {
    throw new PeerbusError('BAD_OPTION', 'Only a Uint8Array can be signed. Encode the value first.');
  }
  return concat([SIGNATURE_PREFIX, Uint8Array.of(name.length), name, network, bytes]);
}

/** What a node's key can do, without the key: `inject(Identity)`. Give each purpose a `domain` of its own. */
export class Identity {
  /** The public key in lower-case hex. */
  readonly id: string;
  readonly publicKey: Uint8Array;
  readonly network: string;

  readonly #cryptography: Cryptography;
  readonly #networkHash: Uint8Array;
  readonly #secret: Uint8Array;
  readonly #signing: SigningKey;
  #agreement: AgreementKey | undefined;
  #derived: Set<string> | undefined;

  constructor(cryptography: Cryptography, secret: Uint8Array, network: string) {
    this.#cryptography = cryptography;
    this.#networkHash = networkHash(cryptography, network);
    this.#secret = new Uint8Array(secret);
    this.#signing = cryptography.signingKey(secret);
    this.publicKey = this.#signing.publicKey;
    this.id = bytesToHex(this.publicKey);
    this.network = network;
  }

  /** A 64-byte signature over `bytes`, the domain and the network. */
  sign(domain: string, bytes: Uint8Array): Uint8Array {
    return this.#signing.sign(signedBytes(this.#networkHash, domain, bytes));
  }

  /** Whether the node `id` signed `bytes` under this domain, on this network. Anything malformed gives `false`. */
  verify(id: string, domain: string, bytes: Uint8Array, signature: Uint8Array): boolean {
    try {
      const key = keyOf(id);
      const signed = signedBytes(this.#networkHash, domain, bytes);
      return key !== undefined && this.#cryptography.verify(key, signed, signature);
    } catch {
      return false;
    }
  }

  /**
   * A 32-byte secret that only this node and the node `id` can derive. It never changes, and has no forward secrecy.
   */
  agree(id: string, domain: string): Uint8Array {
    const key = keyOf(id);
    const theirs = key && toMontgomery(key);
    if (!theirs) throw new PeerbusError('BAD_OPTION', `'${shortId(String(id))}' is not the id of a node.`);
    // The X25519 secret is the scalar that Ed25519 derives from the same seed.
    this.#agreement ??= this.#cryptography.agreementKey(sha512(this.#secret).subarray(0, KEY_SIZE));
    const both = hexToBytes([this.id, id].sort().join(''));
    return this.#cryptography.hmac(this.#agreement.agree(theirs), signedBytes(this.#networkHash, domain, both));
  }

  /**
   * A 32-byte secret that only this node can derive, for a key of another kind. It is the same on every network. Each
   * domain's is given out once, so that it stays with the plugin that asked.
   */
  derive(domain: string): Uint8Array {
    this.#derived ??= new Set();
    if (this.#derived.has(domain)) {
      throw new PeerbusError('BAD_PLUGIN', `The secret of '${domain}' has been given out. Use a domain of your own.`);
    }
    this.#derived.add(domain);
    return this.#cryptography.hmac(this.#secret, signedBytes(EMPTY, domain, EMPTY));
  }
}

function keyOf(id: string): Uint8Array | undefined {
  return typeof id === 'string' && /^[0-9a-f]{64}$/.test(id) ? hexToBytes(id) : undefined;
}
