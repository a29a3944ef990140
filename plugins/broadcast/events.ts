import type { TypeName } from '../../src/core.js';

/** What `publish` resolves to. */
export interface PublishResult {
  /** The message's id, as every node's events give it. */
  readonly id: string;
  /** How many peers it was queued for. If none, no other node will get it. */
  readonly peers: number;
}

/** A message, as events describe it. `name` and `channel` are its author's text. */
export interface PublishedMessage {
  readonly id: string;
  /** The id of its author. */
  readonly origin: string;
  readonly name: TypeName;
  readonly channel: string | undefined;
}

/** A message from another node that has passed its checks, and goes to the handlers. */
export interface DeliveredMessage extends PublishedMessage {
  /** The id of the peer that sent it here. */
  readonly from: string;
  /** The links that it crossed, as its forwarders counted them. */
  readonly hops: number;
  /** Whether this node had to ask for it. */
  readonly pulled: boolean;
}

/** A message, and the peer at the other end of its link. */
export interface Transfer {
  readonly id: string;
  readonly from: string;
}

/** Why something from a peer went no further. docs/broadcast.md explains each. */
export type DropReason =
  | 'malformed'
  | 'forged'
  | 'not-gossip'
  | 'too-large'
  | 'expired'
  | 'too-early'
  | 'rate-limit'
  | 'full'
  | 'too-many-announced'
  | 'refused';

/** Something from a peer that went no further. */
export interface Drop {
  /** The message, if it is about one. */
  readonly id: string | undefined;
  readonly from: string;
  readonly reason: DropReason;
}

/** The events of `Broadcast`, and what their listeners are given. */
export interface BroadcastEvents {
  publish: [message: PublishedMessage & PublishResult];
  deliver: [message: DeliveredMessage];
  /** A payload came that was here already, by its id or by its duplicate key. */
  duplicate: [transfer: Transfer];
  /** This node has asked a peer for a message. */
  pull: [transfer: Transfer];
  drop: [drop: Drop];
}

/** How often each event has happened since the node started. */
export interface BroadcastStats {
  readonly published: number;
  readonly delivered: number;
  readonly duplicates: number;
  readonly pulls: number;
  readonly dropped: number;
}
