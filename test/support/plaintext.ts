import { inject, type Pipe, Seams } from 'peerbus';

/** A handshake that proves keys and encrypts nothing, so that a test can write a link's bytes itself. */
export class Plaintext {
  /** The pipe of the latest link. */
  pipe!: Pipe;

  constructor() {
    inject(Seams).addHandshake({
      id: 'plaintext',
      secure: async (pipe, { prove, check, prologue }) => {
        const proof = prove(prologue);
        pipe.write([Uint8Array.of(proof.length), proof]);
        check(prologue, await pipe.read((await pipe.read(1))[0]));
        this.pipe = pipe;
        return { pipe, exportKey: () => new Uint8Array() };
      },
    });
  }
}
