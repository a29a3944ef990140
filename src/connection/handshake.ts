import type { Pipe } from './pipe.js';

/** What a handshake is given for one connection. */
export interface HandshakeContext {
  readonly role: 'dialer' | 'listener';
  /** What has already crossed the pipe in the clear. The handshake must fail if the ends saw different bytes. */
  readonly prologue: Uint8Array;
  /**
   * Signs `binding` with the node's key. `binding` must be something that only this end of this channel can use: a
   * key that the handshake shows it to hold, or keying material joined with its role. A proof depends on nothing
   * else about the connection, so one over a long-lived key can be kept and sent again.
   */
  prove(binding: Uint8Array): Uint8Array;
  /**
   * Checks the far end's proof, and so settles who it is. A handshake must call this once, before it resolves.
   * A dialer calls it before it reveals its own proof, so that a wrong node never learns who called.
   * @throws `HANDSHAKE_FAILED` for a forgery, and `WRONG_PEER` for another key than the one dialed.
   */
  check(binding: Uint8Array, proof: Uint8Array): void;
}

/** The result of a handshake. */
export interface SecureChannel {
  /** Encrypts and authenticates every byte. It owns the pipe beneath it, and has its `remote` and `relayed`. */
  readonly pipe: Pipe;
  /** `length` secret bytes, the same at both ends, and unrelated for each label and each connection. */
  exportKey(label: string, length: number): Uint8Array;
}

/** Makes a pipe authenticated and encrypted. Register one with `inject(Seams).addHandshake`, in a constructor. */
export interface Handshake {
  /** Names it in the preamble, version included, such as `noise/1`: at most 32 printable ASCII characters. */
  readonly id: string;
  /** It needs no timer: on a timeout or any failure the core destroys `pipe`, upon which this must reject. */
  secure(pipe: Pipe, context: HandshakeContext): Promise<SecureChannel>;
}
