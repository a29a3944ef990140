import type { Kind, Peer, TypeName } from '../../src/core.js';
import type { Ban, UnbanCause } from './ban-list.js';
import type { RateLimit } from './options.js';

/** Why a message was dropped. Only the last two are this node's own fault. */
export type DropReason =
  'banned' | 'rate-limit' | 'ignore' | 'reject' | 'undecodable' | 'mismatch' | 'timeout' | 'error';

/** A message that `Validation` kept from its handlers. */
export interface Drop {
  readonly reason: DropReason;
  /** The name of its type. This is the peer's text. */
  readonly name: TypeName;
  readonly kind: Kind;
  readonly peer: Peer;
  readonly origin: string;
  /** The rate limit that it passed, if that is the reason. */
  readonly limit: RateLimit | undefined;
}

/** Points given to an id. */
export interface Penalty {
  readonly id: string;
  readonly points: number;
  /** Its score with them. */
  readonly score: number;
  readonly reason: string;
}

/** The events of `Validation`, and what their listeners are given. */
export interface ValidationEvents {
  ban: [ban: Ban];
  unban: [ban: Ban, cause: UnbanCause];
  penalty: [penalty: Penalty];
  drop: [drop: Drop];
}
