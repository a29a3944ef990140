import type { Address } from '../identity/address.js';
import type { Handshake } from './handshake.js';
import type { Pipe } from './pipe.js';

/** An open listening endpoint. */
export interface Listener {
  /** Where it can be dialed, best first: with the real port, and with real interfaces in place of a wildcard. */
  readonly addresses: readonly string[];
  /**
   * `addresses` as they are by now. Of a listener on a wildcard the core asks this every 10 s, and so follows a machine
   * that changes networks. If it throws, the last ones stay.
   */
  readonly current?: (() => readonly string[]) | undefined;
  /** Stops accepting. What it has already accepted stays open, and `close` does not wait for that. */
  close(): Promise<void>;
}

/** Byte pipes for some address schemes. Register one with `inject(Seams).addTransport`, in a plugin's constructor. */
export interface Transport {
  /** Such as `['ws', 'wss']`. */
  readonly schemes: readonly string[];
  /** Whether its bytes pass through a third party. Its addresses are then dialed after all others. */
  readonly indirect?: boolean;
  /**
   * For a transport that encrypts by itself: the handshake that binds its channel to the nodes' keys. It is the only
   * one on this transport's pipes, and is used on no others.
   */
  readonly handshake?: Handshake;
  /** Connects. When `signal` aborts, it rejects and leaves nothing open; once it has resolved, it ignores `signal`. */
  dial(address: Address, signal: AbortSignal): Promise<Pipe>;
  /** Listens, and calls `accept` with each new pipe. A transport that can only dial leaves this out. */
  listen?(address: Address, accept: (pipe: Pipe) => void): Promise<Listener>;
}
