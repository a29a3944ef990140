import type { Clock, Cryptography, Datagrams, Random } from '../../src/core.js';
import type { Library } from './library.js';
import type { QuicPipe } from './quic-pipe.js';

/** What a node's listeners and dials share. */
export interface QuicContext extends Library {
  readonly clock: Clock;
  readonly random: Random;
  readonly cryptography: Cryptography;
  readonly datagrams: Datagrams;
  /** Has the plugin's `cleanup` cut the pipe if it is still open, and wait for `released`. */
  keep(pipe: QuicPipe, released: Promise<void>): void;
}
