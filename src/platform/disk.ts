/** What a platform with a disk offers. Browsers share these types, and none of the code behind them. */

import type { Store } from './store.js';

/** A secret key, and the id of the node that has it. */
export interface KeyPair {
  /** The Ed25519 public key in lower-case hex. */
  readonly id: string;
  /** The 32-byte secret, as the option `key` takes it. */
  readonly key: Uint8Array;
}

/** Options of `readKeyFile`. */
export interface ReadKeyOptions {
  /** What the file is encrypted under. Default: none, for a file that is not encrypted. */
  readonly passphrase?: string | undefined;
}

/** Options of `createKeyFile`. */
export interface CreateKeyOptions extends ReadKeyOptions {
  /** A 32-byte secret, as bytes or hex. Default: a new one. */
  readonly key?: Uint8Array | string | undefined;
}

/** A data directory whose lock is held. */
export interface DataDirectory {
  /** Absolute. */
  readonly path: string;
  readonly key: Uint8Array;
  readonly store: Store;
  /** For the node's log, which does not exist until the key is known. */
  readonly warnings: readonly string[];
  /** Finishes the writes, then releases the lock. Safe to call twice. */
  close(): Promise<void>;
}
