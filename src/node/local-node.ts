import type { Handler, HandlerOptions } from '../message/context.js';
import type { MessageType, RequestType, StreamType } from '../message/types.js';
import type { PeerbusError } from './errors.js';
import type { Events, NodeEvents } from './events.js';
import type { Limits } from './limits.js';
import type { Peer } from './peer.js';

/** Options of `node.connect`. */
export interface ConnectOptions {
  /** Ends the wait with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
  /** Takes no hold, so that the link closes by itself when idle. Default `false`. */
  readonly transient?: boolean | undefined;
}

/** Options of `node.broadcast`. Peers may be given as they are, or by id. */
export interface BroadcastOptions {
  /** Only these, held or not. An id with no connected peer is passed over. Default: every held peer. */
  readonly to?: Iterable<Peer | string> | undefined;
  readonly except?: Iterable<Peer | string> | Peer | undefined;
  /** Runs this node's handlers too. Default `false`. */
  readonly self?: boolean | undefined;
}

/** Whom a broadcast was queued for. With no peer at all, both lists are empty. */
export interface BroadcastResult {
  readonly sent: Peer[];
  /** Those for whom it was never queued. */
  readonly failed: { readonly peer: Peer; readonly error: PeerbusError }[];
}

/** This node: what `createNode` returns, and what a plugin gets from `inject(LocalNode)`. */
export abstract class LocalNode {
  /** Its Ed25519 public key in lower-case hex. */
  abstract readonly id: string;
  /** The name that both ends of a link must share. */
  abstract readonly network: string;
  /** The name and version that peers read as `peer.client`. */
  abstract readonly client: string;
  /** The absolute path of its data directory, if it has one. A simulated node has none. */
  abstract readonly dataDir: string | undefined;
  /** Where others can dial it, each with its id. Empty for a node that only dials. */
  abstract readonly addresses: readonly string[];
  /** Its peers by id, each from `peerConnect` until `peerDisconnect`. */
  abstract readonly peers: ReadonlyMap<string, Peer>;
  /** The limits in force. */
  abstract readonly limits: Limits;
  abstract readonly events: Events<NodeEvents>;
  /** Aborts when the node begins to close, so that a plugin can end its own work. */
  abstract readonly signal: AbortSignal;
  /** Resolves, and never rejects, when the node has closed and every `cleanup` has run. */
  abstract readonly closed: Promise<void>;

  /**
   * Resolves to the peer once both ends have admitted each other, or at once if it is connected already.
   * @param target An address, a list of one node's addresses, or an id.
   */
  abstract connect(target: string | readonly string[], options?: ConnectOptions): Promise<Peer>;

  /** Adds a handler, and returns a function that removes it. A request or stream type can have only one. */
  abstract on<T extends MessageType | RequestType | StreamType>(
    type: T,
    handler: Handler<T>,
    options?: HandlerOptions,
  ): () => void;

  /** Sends to connected peers, encoding once. It waits for room, but not for a peer that lags behind the rest. */
  abstract broadcast<T>(type: MessageType<T>, value: NoInfer<T>, options?: BroadcastOptions): Promise<BroadcastResult>;

  /** As `broadcast`, to `count` peers picked uniformly at random, or to all if there are fewer. */
  abstract broadcastRandom<T>(
    type: MessageType<T>,
    value: NoInfer<T>,
    count: number,
    options?: BroadcastOptions,
  ): Promise<BroadcastResult>;

  /** The installed plugin or service of this class. */
  abstract get<T extends object>(Class: abstract new (...args: never[]) => T): T;

  /** Drains every link, then runs `cleanup`. Safe to call twice. Afterwards nothing keeps the process alive. */
  abstract close(): Promise<void>;

  /** Closes the node at the end of an `await using` block. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
    await this.closed;
  }
}
