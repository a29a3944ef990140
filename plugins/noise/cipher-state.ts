import type { Aead, Cryptography } from '../../src/core.js';

/**
 * Each direction takes a new key after this many records. A record is under 64 KiB, so this bounds the bytes too: to
 * 4 GiB, which is 2^28 AES blocks, where AES-GCM keeps its margin up to 2^34.5.
 */
const RECORDS_PER_KEY = 2 ** 16;

/** One direction's key and nonce: Noise's CipherState. */
export class CipherState {
  private aead: Aead;
  private count = 0;
  /**
   * The first step of the next `seal` or `open`, which has taken its nonce. A state is used for only one of the two.
   */
  private sealer: ReturnType<NonNullable<Aead['sealer']>> | undefined;
  private opener: ReturnType<NonNullable<Aead['opener']>> | undefined;

  constructor(
    private readonly cryptography: Cryptography,
    key: Uint8Array,
    private readonly recordsPerKey: number = RECORDS_PER_KEY,
  ) {
    this.aead = cryptography.aead(key);
  }

  seal(plaintext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] {
    const { sealer } = this;
    this.sealer = undefined;
    if (sealer) return sealer(plaintext, associated);
    const nonce = this.nextNonce();
    return this.aead.seal(nonce, plaintext, associated);
  }

  open(ciphertext: readonly Uint8Array[], associated?: Uint8Array): Uint8Array[] | undefined {
    const { opener } = this;
    this.opener = undefined;
    if (opener) return opener(ciphertext, associated);
    const nonce = this.nextNonce();
    return this.aead.open(nonce, ciphertext, associated);
  }

  /** Does now what it can of the next `seal`. */
  prepareSeal(): void {
    if (this.sealer || !this.aead.sealer) return;
    const nonce = this.nextNonce();
    this.sealer = this.aead.sealer(nonce);
  }

  /** Does now what it can of the next `open`. */
  prepareOpen(): void {
    if (this.opener || !this.aead.opener) return;
    const nonce = this.nextNonce();
    this.opener = this.aead.opener(nonce);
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
    // `concat` would leave the key in a buffer that messages share.
    const key = Uint8Array.from(sealed.flatMap((piece) => [...piece]));
    this.aead = this.cryptography.aead(key.subarray(0, 32));
  }
}

/** One for all connections, since each use is over before the next begins. */
const nonce = new Uint8Array(12);
const nonceView = new DataView(nonce.buffer);
