import type { HandshakeContext, SecureChannel } from '../connection/handshake.js';
import type { Pipe } from '../connection/pipe.js';
import { Seams } from '../node/seams.js';
import { concat } from '../platform/bytes.js';
import { Cryptography } from '../platform/cryptography.js';
import { Random } from '../platform/random.js';
import { inject } from '../plugin/inject.js';

const NONCE_SIZE = 16;

/** Proves both keys in Noise's three flights, so that a link takes as long to open, and encrypts nothing. */
export class StandInHandshake {
  private readonly cryptography = inject(Cryptography);
  private readonly random = inject(Random);
  private proof: Uint8Array | undefined;

  constructor() {
    inject(Seams).addHandshake({ id: 'sim/1', secure: (pipe, context) => this.secure(pipe, context) });
  }

  private async secure(pipe: Pipe, { role, prologue, prove, check }: HandshakeContext): Promise<SecureChannel> {
    if (!this.proof) {
      const proof = prove(prologue);
      this.proof = new Uint8Array([proof.length, ...proof]);
    }
    const dialer = role === 'dialer';
    const nonce = dialer ? this.random.bytes(NONCE_SIZE) : new Uint8Array(await pipe.read(NONCE_SIZE));
    pipe.write([dialer ? nonce : this.proof]);
    const [length = 0] = await pipe.read(1);
    check(prologue, await pipe.read(length));
    if (dialer) pipe.write([this.proof]);
    return { pipe, exportKey: this.exporter(nonce) };
  }

  /** Apart from `secure`, so that a link keeps nothing else of its handshake. */
  private exporter(nonce: Uint8Array): SecureChannel['exportKey'] {
    return (label, length) => this.cryptography.expand(concat([nonce, nonce]), label, length);
  }
}
