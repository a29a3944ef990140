import { type AgreementKey, type Cryptography, concat, PeerbusError } from '../../src/core.js';
import { CipherState } from './cipher-state.js';

const KEY_SIZE = 32;
const TAG_SIZE = 16;
/** A name that fits a hash is padded with zeros to make the first one. */
const FIRST_HASH = new TextEncoder().encode('Noise_XX_25519_AESGCM_SHA256'.padEnd(KEY_SIZE, '\0'));
const NOTHING = new Uint8Array(0);

/** In a pair, the first letter is the initiator's key. */
const PATTERN = [['e'], ['e', 'ee', 's', 'es'], ['s', 'se']] as const;

/** What the handshake leaves behind. */
export interface Split {
  readonly sending: CipherState;
  readonly receiving: CipherState;
  /** A third output of the same derivation, for keying material. */
  readonly exporter: Uint8Array;
}

/** The three messages of Noise XX. It knows nothing of pipes or identities. */
export class XxHandshake {
  /** The transcript's hash. */
  hash: Uint8Array = FIRST_HASH;
  private chainingKey: Uint8Array = FIRST_HASH;
  private cipher: CipherState | undefined;
  private readonly remote = { e: NOTHING as Uint8Array, s: NOTHING as Uint8Array };
  private step = 0;

  constructor(
    private readonly cryptography: Cryptography,
    private readonly initiator: boolean,
    private readonly local: { readonly e: AgreementKey; readonly s: AgreementKey },
    prologue: Uint8Array,
  ) {
    this.mixHash(prologue);
  }

  /** The far end's static key, once it has come. */
  get remoteStatic(): Uint8Array {
    return this.remote.s;
  }

  write(payload: Uint8Array): Uint8Array {
    const parts: Uint8Array[] = [];
    for (const token of PATTERN[this.step++] ?? []) {
      if (token === 'e') parts.push(this.mixHash(this.local.e.publicKey));
      else if (token === 's') parts.push(this.encrypt(this.local.s.publicKey));
      else this.mixAgreement(token);
    }
    return concat([...parts, this.encrypt(payload)]);
  }

  /** Returns the payload, or throws. */
  read(message: Uint8Array): Uint8Array {
    let offset = 0;
    const take = (size: number): Uint8Array => {
      offset += size;
      if (offset > message.length) throw new PeerbusError('HANDSHAKE_FAILED', 'A Noise message is too short.');
      return message.subarray(offset - size, offset);
    };
    for (const token of PATTERN[this.step++] ?? []) {
      if (token === 'e') this.remote.e = this.mixHash(take(KEY_SIZE));
      else if (token === 's') this.remote.s = this.decrypt(take(KEY_SIZE + TAG_SIZE));
      else this.mixAgreement(token);
    }
    return this.decrypt(message.subarray(offset));
  }

  split(): Split {
    const [first, second, exporter] = this.derive(NOTHING, 3) as [Uint8Array, Uint8Array, Uint8Array];
    return {
      sending: new CipherState(this.cryptography, this.initiator ? first : second),
      receiving: new CipherState(this.cryptography, this.initiator ? second : first),
      exporter: new Uint8Array(exporter),
    };
  }

  private mixAgreement(token: 'ee' | 'es' | 'se'): void {
    const [ours, theirs] = (this.initiator ? [token[0], token[1]] : [token[1], token[0]]) as ['e' | 's', 'e' | 's'];
    const [chainingKey, key] = this.derive(this.local[ours].agree(this.remote[theirs]), 2) as [Uint8Array, Uint8Array];
    this.chainingKey = chainingKey;
    this.cipher = new CipherState(this.cryptography, key);
  }

  /** Noise's HKDF, with `count` outputs. */
  private derive(material: Uint8Array, count: number): Uint8Array[] {
    const key = this.cryptography.hmac(this.chainingKey, material);
    const outputs: Uint8Array[] = [];
    while (outputs.length < count) {
      outputs.push(this.cryptography.hmac(key, outputs.at(-1) ?? NOTHING, Uint8Array.of(outputs.length + 1)));
    }
    return outputs;
  }

  private mixHash(data: Uint8Array): Uint8Array {
    this.hash = this.cryptography.sha256(this.hash, data);
    return data;
  }

  private encrypt(plaintext: Uint8Array): Uint8Array {
    return this.mixHash(this.cipher ? concat(this.cipher.seal([plaintext], this.hash)) : plaintext);
  }

  private decrypt(ciphertext: Uint8Array): Uint8Array {
    const plaintext = this.cipher ? this.cipher.open([ciphertext], this.hash) : [ciphertext];
    if (!plaintext) throw new PeerbusError('HANDSHAKE_FAILED', 'A Noise message was altered on its way.');
    this.mixHash(ciphertext);
    return concat(plaintext);
  }
}
