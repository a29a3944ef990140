import type { Kind, TypeName } from '../message/types.js';
import type { DisconnectReason } from './disconnect-reason.js';
import type { PeerbusError } from './errors.js';
import type { Peer } from './peer.js';

/** A message that was queued for a peer, or that arrived from one. */
export interface MessageEvent {
  readonly peer: Peer;
  readonly direction: 'in' | 'out';
  /** On the way in, this is the peer's text. */
  readonly name: TypeName;
  readonly kind: Kind;
  /** The encoded value, uncompressed. On the way out it is valid only during the call. */
  readonly bytes: Uint8Array;
}

/** A node's events, and what their listeners are given. */
export interface NodeEvents {
  peerConnect: [peer: Peer];
  peerDisconnect: [peer: Peer, reason: DisconnectReason];
  /** `peer.held` has changed. */
  peerHold: [peer: Peer];
  /** `node.addresses` has been replaced. */
  addresses: [addresses: readonly string[]];
  message: [event: MessageEvent];
  /** A failure that had no caller to go to. With no listener it is logged, never thrown. */
  error: [error: PeerbusError];
}

/** Typed events. `Args` gives each name's arguments. */
export interface Events<Args extends Record<keyof Args, unknown[]>> {
  /** Adds a listener, and returns a function that removes it. */
  on<Name extends keyof Args>(name: Name, listener: (...args: Args[Name]) => unknown): () => void;
}
