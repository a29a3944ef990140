import type { MessageType, RequestType, StreamType } from '../message/types.js';
import type { Cause, DisconnectReason } from './disconnect-reason.js';

/** Which end dialed: `'outbound'` if this node did. */
export type Direction = 'inbound' | 'outbound';

/** Bounds a wait. */
export interface WaitOptions {
  /** Milliseconds until `TIMEOUT`. Default: the type's own `timeout`, else `limits.requestTimeout`. */
  readonly timeout?: number | undefined;
  /** Ends the wait with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

/** Both directions of a stream. Closing `writable` leaves `readable` open; aborting or cancelling either ends both. */
export interface ByteStream {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
}

/** What the handler of a stream type is given. */
export interface IncomingStream<T> extends ByteStream {
  /** The value that the stream was opened with. */
  readonly value: T;
}

/** A peer's counters at one moment. Bytes are those of the link, framing included, before encryption. */
export interface PeerStats {
  readonly bytesSent: number;
  readonly bytesReceived: number;
  /** One-way messages, requests, replies and stream openings. */
  readonly messagesSent: number;
  readonly messagesReceived: number;
  /** Received messages of a type that has no handler. */
  readonly unhandled: number;
  /** Received messages that were too large, would not decode, or that `validate` refused. */
  readonly dropped: number;
  /** Bytes waiting to be sent. */
  readonly queued: number;
}

/** What a link can do. Asking for what it lacks fails with `UNSUPPORTED`. */
export interface LinkFeatures {
  /** Whether priorities have lanes of their own. If not, all messages share one order. */
  readonly priorities: boolean;
  /** Whether `peer.open` works. */
  readonly streams: boolean;
  /** Whether `datagram` types can travel unreliably. If not, they travel like any other. */
  readonly datagrams: boolean;
  /** Whether a third node carries the link. */
  readonly relayed: boolean;
}

/** A plugin's class, or the name that it announces. */
export type PluginName = string | (abstract new (...args: never[]) => object);

/** Another node, for as long as it stays connected. A node that comes back is a new `Peer`. */
export interface Peer {
  /** Its proven identity: on our own links, its Ed25519 public key in lower-case hex. */
  readonly id: string;
  /** The far end of the link's connection. If the peer made that, it is where it came from, and may not be dialable. */
  readonly address: string;
  /** The far end as the transport sees it: an IP address, also where `address` has the host name that was dialed. */
  readonly endpoint: string;
  /** Where it says it can be dialed. This is its own claim, and nothing has checked it. */
  readonly addresses: readonly string[];
  /** The name and version of its software, as it gave them. */
  readonly client: string;
  readonly direction: Direction;
  readonly features: LinkFeatures;
  /** The smoothed round trip in milliseconds, once a ping has been answered. */
  readonly rtt: number | undefined;
  readonly stats: PeerStats;
  /** Whether both ends have admitted each other, and neither has begun to close. */
  readonly connected: boolean;
  /** Whether either end holds the link. One that nobody holds is left out of broadcasts, and closes when idle. */
  readonly held: boolean;
  /** Resolves, and never rejects, when the link has ended. */
  readonly closed: Promise<DisconnectReason>;

  /** Encodes `value` at once and queues it. Resolves when there is room for more, which is not a receipt. */
  send<T>(type: MessageType<T>, value: NoInfer<T>): Promise<void>;

  /** Sends a request, and resolves to its reply. A timeout or an abort reaches the handler's `ctx.signal`. */
  request<T, R>(type: RequestType<T, R>, value: NoInfer<T>, options?: WaitOptions): Promise<R>;

  /** Takes the next message of `type` from this peer, in place of its handlers. Call it before provoking that. */
  next<T>(type: MessageType<T>, options?: WaitOptions): Promise<T>;

  /** Opens a stream, and resolves once the peer's handler has it. `signal` can also end the open stream. */
  open<T>(type: StreamType<T>, value?: NoInfer<T>, options?: WaitOptions): Promise<ByteStream>;

  /** Measures one round trip in milliseconds, and updates `rtt`. Slow handlers do not delay it. */
  ping(options?: WaitOptions): Promise<number>;

  /** Whether the peer announced this plugin, in a version that this node has too. */
  supports(plugin: PluginName): boolean;

  /** The highest version of the plugin that both have; of a name that only the peer has, its highest. */
  version(plugin: PluginName): number | undefined;

  /** This peer's instance of `Class`, made on first use. */
  state<T extends object>(Class: new (peer: Peer) => T): T;

  /** Keeps the link open until the returned function is called. */
  hold(): () => void;

  /** A secret that both ends derive from the handshake, different for each `label`. */
  exportKey(label: string, length: number): Uint8Array;

  /** Delivers what was sent, then ends the link. The peer learns the reason. */
  disconnect(reason?: string | Cause): Promise<void>;

  /** Ends the link at once, and drops what is queued. For a peer that is dead or hostile. */
  abort(reason?: string | Cause): void;
}
