import type { Address } from '../identity/address.js';
import type { Priority, Type, TypeName } from '../message/types.js';
import type { Cause } from '../node/disconnect-reason.js';
import type { PeerbusError } from '../node/errors.js';
import type { ByteStream, Direction, LinkFeatures } from '../node/peer.js';
import type { Pacing } from './pacer.js';
import type { Listener } from './transport.js';

/** Messages travel on the lane of their priority, and replies apart from them. */
export type Lane = Priority | 'reply';

/** What a node says of itself when a link is made. Only `id` is proven. */
export interface Greeting {
  readonly id: string;
  /** Different each time the node starts. Empty if the protocol has no such thing. */
  readonly instance: string;
  readonly client: string;
  readonly addresses: readonly string[];
  /** Named plugins and their versions. */
  readonly plugins: ReadonlyMap<string, readonly number[]>;
}

/** A type as its sender describes it. */
export interface Declaration {
  readonly name: TypeName;
  readonly kind: 'message' | 'request' | 'stream';
  readonly codec: string;
  /** Empty unless it is a request. */
  readonly replyCodec: string;
  readonly admission: boolean;
}

/** An encoded value on its way out. A broadcast gives the same one to every link. */
export interface Payload {
  /** Valid until `send` returns: copy what must last longer. */
  readonly bytes: Uint8Array;
  /** Whether other links get it too. */
  readonly shared: boolean;
  /** Its raw DEFLATE form, made once, or `undefined` if that would be no smaller. It never changes. */
  deflated(): Uint8Array | undefined;
  /** A copy that never changes, made once. */
  lasting(): Uint8Array;
  /** Counts a shared payload against `limits.memory`, once for all links, until each has called the result. */
  retain(): () => void;
}

/** Why a request or the opening of a stream failed, as its caller is told. */
export interface Failure extends Cause {
  /** The `data` of a `ReplyError`, as msgpack. */
  readonly data?: Uint8Array | undefined;
}

/** What two cores tell each other. A link carries these unread, in order, and ahead of messages. */
export type Signal =
  | { readonly kind: 'select' }
  | { readonly kind: 'admit' }
  | { readonly kind: 'hold'; readonly held: boolean }
  | { readonly kind: 'cancel'; readonly id: number }
  | { readonly kind: 'notice'; readonly cause: Cause }
  | { readonly kind: 'goodbye'; readonly cause: Cause; readonly sent: number; readonly answer: boolean }
  | { readonly kind: 'progress'; readonly started: number; readonly done: boolean }
  | { readonly kind: 'addresses'; readonly addresses: readonly string[] };

/** A stream as a link hands it over. */
export interface LinkStream extends ByteStream {
  /** Resolves when both directions have ended, in whatever way. */
  readonly finished: Promise<void>;
  /** Ends both directions. Local readers and writers get `error`. */
  reset(error: PeerbusError): void;
  /** Ends it if one direction has finished and nobody is using the other. Returns whether it did. */
  reclaim?(): boolean;
}

/** One peer's share of the node's memory. */
export interface LinkBudget {
  /** Whether the peer may be given more credit. When that becomes true again, the link's `resume` is called. */
  readonly open: boolean;
  /** Asks to grow a receive window from `size` by `extra` bytes. */
  widen(size: number, extra: number): boolean;
  /** Gives back what `widen` granted. */
  narrow(extra: number): void;
  /** The link's `buffered` has changed. Once for each read or write is often enough. */
  update(): void;
}

/** The core, as a link sees it. Ids pair a request with its reply; a one-way message has the id 0. */
export interface LinkHost {
  readonly budget: LinkBudget;
  /** Whether to hand over another message of this lane. After `false`, wait for `resume`. */
  accepts(lane: Priority): boolean;
  /** The most bytes that a message of this type may have. Ask before buffering or inflating it. */
  sizeLimit(type: Declaration): number;
  /** A message arrived. The core owns `bytes`. */
  message(lane: Priority, type: Declaration, id: number, bytes: Uint8Array): void;
  /** A message was passed over: it had `size` bytes, over its limit, or else it would not decompress. */
  unreadable(type: Declaration, id: number, size: number): void;
  /** The most bytes that this reply may have: 0 if nobody waits for it. */
  replyLimit(id: number): number;
  reply(id: number, bytes: Uint8Array): void;
  /** As `unreadable`, for a reply. */
  unreadableReply(id: number, size: number): void;
  failure(id: number, failure: Failure): void;
  /** The priority of the stream that was opened under `id`, if anyone still waits for it. */
  awaitedStream(id: number): Priority | undefined;
  /** The peer accepted an awaited stream. */
  stream(id: number, stream: LinkStream): void;
  signal(signal: Signal): void;
  /** The link's `awaitsGreeting` has ended. */
  greeted(): void;
  /** Another connection has taken over, and the link's `address`, `endpoint` and `features` are that one's. */
  moved(): void;
  /** Queued bytes have left. */
  sent(): void;
  /** The link can carry nothing more. `remote` says whether the peer gave the cause. The core then calls `close`. */
  ended(cause: Cause, remote: boolean): void;
}

/**
 * Typed messages to and from one authenticated peer, under any wire format. The core adds admission, dispatch,
 * requests, back-pressure and limits on top. A link never calls its host from inside `send`, `fail` or `signal`,
 * nor after `close`.
 */
export interface Link {
  readonly remote: Greeting;
  /**
   * Set while `remote` has only its `id`, on a link that carries signals. It lets a dialer's first signals travel with
   * its own greeting. The link calls `greeted` when the rest has come, and delivers nothing before that.
   */
  readonly awaitsGreeting?: boolean;
  /** This node's id in the link's own terms. It is compared with `remote.id` to break ties. */
  readonly localId: string;
  /** The far end, as `peer.address` gives it. */
  readonly address: string;
  /** As `peer.endpoint` gives it. Default `address`. */
  readonly endpoint?: string;
  /** The id of the peer whose link carries this one, if one does. A closing node ends that link after this one. */
  readonly via?: string | undefined;
  /** Set once another connection has taken over. */
  readonly hasMoved?: boolean;
  readonly direction: Direction;
  readonly features: LinkFeatures;
  readonly bytesSent: number;
  readonly bytesReceived: number;
  /** The bytes that it holds in both directions, retained payloads aside. */
  readonly buffered: number;
  /** Whether all that was queued, on lanes and streams, has left. Signals need not have, if `close` sends them. */
  readonly flushed: boolean;
  /** Any count that grows while data or credit moves, in either direction, and not for pings. */
  readonly progress: number;

  /** Begins to deliver to `host`. */
  start(host: LinkHost): void;
  /** Queues a message, a request, the opening of a stream, or a reply. Throws a `PeerbusError` if it cannot. */
  send(type: Type, id: number, payload: Payload): void;
  /** The bytes waiting on a lane. A link without priorities gives the same figure for each. */
  queued(lane: Lane): number;
  /** Asks the host again about each lane that it did not accept. */
  resume(): void;
  /**
   * Drops what is still queued, tells the peer why if it can, and resolves once the connection is gone. A link that is
   * only a probe is closed without ever being started.
   */
  close(cause: Cause): Promise<void>;
  /** Releases the connection now, without waiting for the peer. A pending `close` then resolves. */
  destroy(): void;

  /** For a link that knows only some types: whether `send` takes this one. A broadcast passes over it if not. */
  carries?(type: Type): boolean;
  /** Answers a request with an error. Without it, the caller times out. */
  fail?(id: number, failure: Failure): void;
  /**
   * Carries a signal to the peer's core. Without it the peer counts as having admitted this node, and as holding a
   * link that it dialed; and a close waits for `flushed`, but gets no confirmation.
   */
  signal?(signal: Signal): void;
  /** No message will follow, though replies may. Half-closes the lanes, and refuses more writes to streams. */
  finish?(cause: Cause): void;
  /** Accepts the stream that the peer opened under `id`. Needed for `features.streams`. */
  acceptStream?(id: number, priority: Priority): LinkStream;
  /** Puts the link under these pacers. The core calls it once at most. */
  pace?(pacing: Pacing): void;
  /** Whether it is the upload's pacer, and not the peer, that holds this lane back. */
  isThrottled?(lane: Lane): boolean;
  /** Calls `answered` once the peer has echoed a ping. */
  ping?(answered: () => void): void;
  exportKey?(label: string, length: number): Uint8Array;
}

/** An inbound connection that has cost nothing yet. */
export interface Arrival {
  /** Where it comes from. Limits by IP go by this address's host. */
  readonly remote: string;
  /**
   * Runs the handshake. When `signal` aborts, it rejects and closes the connection. If the connection has taken over a
   * link, it gives that one.
   */
  establish(signal: AbortSignal): Promise<Link>;
  /** Closes it unheard. */
  refuse(): void;
}

/** A connection whose key has answered, and that is only to be closed. */
export type Probe = Pick<Link, 'address' | 'close' | 'destroy'>;

/** A connection whose key has answered, and that is to take over that peer's link. */
export interface Detour extends Probe {
  /** Resolves when `link` has moved here. If it rejects, the link is as it was, and the connection is closed. */
  takeOver(link: Link): Promise<void>;
}

/** Whole links for some address schemes, for a protocol with its own handshake and framing. */
export interface LinkTransport {
  readonly schemes: readonly string[];
  /** As on a `Transport`. */
  readonly indirect?: boolean;
  /** Connects and authenticates. When `signal` aborts, it rejects and leaves nothing open. */
  dial(address: Address, signal: AbortSignal): Promise<Link>;
  /** A cheaper `dial` for `Seams.probe`, if there is one. */
  probe?(address: Address, signal: AbortSignal): Promise<Probe>;
  /** A `dial` for `Seams.move`, if this transport's connections can take over a link. */
  detour?(address: Address, signal: AbortSignal): Promise<Detour>;
  listen?(address: Address, accept: (arrival: Arrival) => void): Promise<Listener>;
}
