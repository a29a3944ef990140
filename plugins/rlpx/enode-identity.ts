import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { checkOptions, Identity, inject, type OptionRule, plugin } from '../../src/core.js';
import { isSecret, KeyPair } from './secp256k1.js';

/** Options of `EnodeIdentity`. */
export interface EnodeIdentityOptions {
  /** A 32-byte secp256k1 secret, as bytes or hex. Default: one derived from the node's key, and so kept with it. */
  readonly key?: Uint8Array | string | undefined;
}

function secretIn(key: unknown): Uint8Array | undefined {
  const hex = typeof key === 'string' ? /^(?:0x)?([0-9a-f]{64})$/i.exec(key.trim())?.[1] : undefined;
  const secret = hex === undefined ? key : hexToBytes(hex);
  return secret instanceof Uint8Array && isSecret(secret) ? secret : undefined;
}

const KEY: OptionRule = {
  expected: 'a secp256k1 secret of 32 bytes, or 64 hex digits',
  secret: true,
  test: (key) => secretIn(key) !== undefined,
};

/** What the node's secp256k1 key can do, without the key: `inject(EnodeIdentity)`. */
@plugin()
export class EnodeIdentity {
  /** The public key in lower-case hex: what an enode has before its `@`, and what RLPx peers know this node as. */
  readonly id: string;
  /** 64 bytes: x and y. */
  readonly publicKey: Uint8Array;
  readonly #pair: KeyPair;

  constructor(options: EnodeIdentityOptions = {}) {
    checkOptions('EnodeIdentity', options, { key: KEY });
    this.#pair = new KeyPair(secretIn(options.key) ?? inject(Identity).derive('rlpx/secp256k1/1'));
    this.publicKey = this.#pair.publicKey;
    this.id = bytesToHex(this.publicKey);
  }

  /** A signature over a 32-byte hash, in 65 bytes: r, a low s, and the recovery id, 0 or 1. */
  sign(hash: Uint8Array): Uint8Array {
    return this.#pair.sign(hash);
  }

  /** ECDH with a 64-byte public key: the x coordinate, not hashed. Throws unless the key is on the curve. */
  agree(publicKey: Uint8Array): Uint8Array {
    return this.#pair.agree(publicKey);
  }
}
