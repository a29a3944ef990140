import { type Aead, type Cryptography, concat } from '../../src/core.js';

/**
 * Each direction takes a new key after this many records. At 64 KiB each that is 2^32 AES blocks, well within the
 * 2^34.5 up to which AES-GCM keeps its margin.
 */
const RECORDS_PER_KEY = 2 ** 20;

/** One direction's key and nonce: Noise's CipherState. */
export class CipherState {
  private aead: Aead;
  private count = 0;

  constructor(
    private readonly cryptography: Cryptography,
    key: Uint8Array,
    private readonly recordsPerKey: number = RECORDS_PER_KEY,
  ) {
    this.aead = cryptography.aead(key);
  }

  seal(plaintext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] {
    const nonce = this.nextNonce();
    return this.aead.seal(nonce, plaintext, associated);
  }

  open(ciphertext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] | undefined {
    const nonce = this.nextNonce();
    return this.aead.open(nonce, ciphertext, associated);
  }

  private nextNonce(): Uint8Array {
    if (this.count > 0 && this.count % this.recordsPerKey === 0) this.rekey();
    nonceView.setUint32(4, Math.floor(this.count / 2 ** 32));
    nonceView.setUint32(8, this.count++);
    return nonce;
  }

  /** Noise's REKEY: the new key is 32 zeros, encrypted under the highest nonce. */
  private rekey(): void {
    const sealed = this.aead.seal(new Uint8Array(12).fill(0xff, 4), [new Uint8Array(32)]);
    this.aead = this.cryptography.aead(concat(sealed).subarray(0, 32));
  }
}

/** One for all connections, since each use is over before the next begins. */
const nonce = new Uint8Array(12);
const nonceView = new DataView(nonce.buffer);
