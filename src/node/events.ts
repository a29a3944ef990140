import type { Kind, TypeName } from '../message/types.js';
import type { DisconnectReason } from './disconnect-reason.js';
import type { ErrorCode, PeerbusError } from './errors.js';
import type { Direction, Peer } from './peer.js';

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

/** A message that came to nothing. */
export interface DropEvent extends Omit<MessageEvent, 'bytes'> {
  /** Why: such as `NO_HANDLER`, `REFUSED`, `DECODE_FAILED`, `HANDLER_FAILED` or `SEND_BUFFER_FULL`. */
  readonly code: ErrorCode;
}

/** A dial or a handshake that has ended. */
export interface AttemptEvent {
  readonly direction: Direction;
  /** Milliseconds that it took. */
  readonly duration: number;
  /** Why it failed, if it did. */
  readonly error: PeerbusError | undefined;
}

/** A node's events, and what their listeners are given. */
export interface NodeEvents {
  peerConnect: [peer: Peer];
  peerDisconnect: [peer: Peer, reason: DisconnectReason];
  /** `peer.held` has changed. */
  peerHold: [peer: Peer];
  /** Another connection has taken over the peer's link, so its `address`, `endpoint` and `features` may differ. */
  peerMove: [peer: Peer];
  /** `node.addresses` has been replaced. */
  addresses: [addresses: readonly string[]];
  message: [event: MessageEvent];
  drop: [event: DropEvent];
  /** One address was dialed, up to the end of its handshake. */
  dial: [event: AttemptEvent];
  /** A handshake on a transport's pipe has ended, or an inbound connection was turned away before one. */
  handshake: [event: AttemptEvent];
  /** A ping was answered, after this many milliseconds. */
  ping: [peer: Peer, rtt: number];
  /** A failure that had no caller to go to. With no listener it is logged, never thrown. */
  error: [error: PeerbusError];
}

/** Typed events. `Args` gives each name's arguments. */
export interface Events<Args extends Record<keyof Args, unknown[]>> {
  /** Adds a listener, and returns a function that removes it. */
  on<Name extends keyof Args>(name: Name, listener: (...args: Args[Name]) => unknown): () => void;
}
