import type { Type, TypeName } from '../message/types.js';
import type { Payload } from './link.js';

/** Carries one peer's `datagram` types beside its link. Register one with `inject(Seams).addDatagramLane`. */
export interface DatagramLane {
  /** Whether it has a path now, as `peer.features.datagrams` gives it. */
  readonly open: boolean;
  /** The bytes that it has yet to send. */
  readonly queued: number;
  /**
   * Takes a message, or returns `false` to leave it to the link. A promise takes it too, and resolves when there is
   * room for more. It must not reject.
   */
  send(type: Type, payload: Payload): boolean | Promise<void>;
  /** The link is about to drain. This is the last moment to put on it what the lane still holds. */
  finish(): void;
}

/**
 * Counts a message that came on a lane, and sends it through `validate`, `receive` and its handlers. Resolves, and
 * never rejects, when they have finished. The lane must bound how many are unfinished.
 */
export type DatagramInlet = (name: TypeName, codec: string, bytes: Uint8Array) => Promise<void>;
