import type { IncomingStream, Peer } from '../node/peer.js';
import type { Kind, MessageType, RequestType, StreamType, Type, TypeName } from './types.js';

/** One received message, as hooks and handlers see it. */
export interface Context {
  /** The peer that it came from. For a message to `self`, a stand-in whose sends come back to this node. */
  readonly peer: Peer;
  /** The id of its author. Only for a `gossip` type can that differ from `peer.id`. */
  readonly origin: string;
  /** Whether `peer` answers for it: it is the author, or it claimed to have checked the message that it forwarded. */
  readonly vouched: boolean;
  /** Whether a plugin such as `Broadcast` carried it, within a message of its own that the hooks have seen too. */
  readonly carried: boolean;
  /** The channel that it was published on, if any. */
  readonly channel: string | undefined;
  /** The name or opcode of its type. */
  readonly name: TypeName;
  readonly kind: Kind;
  /** The name of the codec that it was sent with. */
  readonly codec: string;
  /** The encoded value, after decompression. */
  readonly bytes: Uint8Array;
  /** Aborts when the link ends, or when the caller of a request stops waiting. */
  readonly signal: AbortSignal;

  /** Whether the message is of this type. A reply is of its request's `reply` type. */
  is(type: Type): boolean;

  /** The decoded value. Decoding happens once, however many hooks and handlers ask. */
  read<T>(type: Type<T>): T;

  /** Keeps the message from later plugins' hooks and handlers. */
  stop(): void;

  /** Runs `work`, and dispatches nothing later from this peer, replies aside, until it settles. */
  exclusive<T>(work: () => T | PromiseLike<T>): Promise<T>;
}

/** The handler that fits a type. A request's handler returns the reply. */
export type Handler<T extends Type> =
  T extends RequestType<infer V, infer R>
    ? (value: V, ctx: Context) => R | PromiseLike<R>
    : T extends StreamType<infer V>
      ? (stream: IncomingStream<V>, ctx: Context) => unknown
      : T extends MessageType<infer V>
        ? (value: V, ctx: Context) => unknown
        : never;

/** Options of `@on` and `node.on`. */
export interface HandlerOptions {
  /** How many calls may run at once, over all peers. Further messages wait aside, and hold up no other type. */
  readonly concurrency?: number | undefined;
}
