import type { DatagramInlet, DatagramLane } from '../connection/datagram-lane.js';
import type { Handshake } from '../connection/handshake.js';
import type { LinkTransport } from '../connection/link.js';
import type { LinkProtocol } from '../connection/link-protocol.js';
import type { Pacing } from '../connection/pacer.js';
import type { Transport } from '../connection/transport.js';
import type { Address } from '../identity/address.js';
import type { Context } from '../message/context.js';
import type { HandlerWrapper } from '../message/router.js';
import type { Type, TypeName } from '../message/types.js';
import type { Peer } from './peer.js';

/** Finds where a node can be dialed, for `node.connect(id)`. */
export interface Resolver {
  /** Its addresses, best first, or none. `signal` aborts when nobody waits any more. */
  resolve(id: string, signal: AbortSignal): readonly string[] | Promise<readonly string[]>;
}

/** Given addresses, each with an id, it returns those to advertise. */
export type AddressEditor = (addresses: readonly string[]) => readonly string[];

/** Has a say in which addresses the node dials, and in who gets one of `limits.maxPeers`. Both answers are synchronous. */
export interface Doorkeeper {
  /**
   * Asked before every dial, whoever makes it. `false` fails that address with `REFUSED`. It is also asked about the
   * source of an inbound connection that is to take over a link.
   */
  mayDial?(address: Address): boolean;
  /**
   * Asked once every `admit` hook has agreed, so that nobody is evicted for a peer that is then refused. `false` turns
   * the newcomer away with `TOO_MANY_PEERS`. Disconnecting one of `seated` frees its place at once.
   * @param seated Those who have a place. Some may still wait for the other end to admit them.
   */
  maySeat?(newcomer: Peer, seated: ReadonlySet<Peer>): boolean;
}

/** A one-way message that a plugin carried inside one of its own. */
export interface Delivery {
  /** The peer that handed it over. Without one it is this node's own, as with `self: true`. */
  readonly peer?: Peer | undefined;
  /** Its author, which the plugin must have proven. Only a `gossip` type may have one other than `peer`. */
  readonly origin: string;
  /** Whether `peer` claimed to have checked this type, and so answers for it as its author does. Default `false`. */
  readonly vouched?: boolean | undefined;
  /** What hooks and handlers read as `ctx.channel`. */
  readonly channel?: string | undefined;
  readonly name: TypeName;
  readonly codec: string;
  readonly bytes: Uint8Array;
  /**
   * The moment to forward it: `validate` has passed it, and its type is unknown here, or is a `gossip` type whose value
   * decodes. It comes before `receive` and the handlers, which `ctx.stop()` keeps it from.
   */
  readonly onValid?: ((ctx: Context) => void) | undefined;
}

/** What became of a delivery. `'refused'` means that `validate` dropped it. */
export type DeliveryOutcome = 'handled' | 'unhandled' | 'refused';

/**
 * Where plugins extend the core: `inject(Seams)`. Add transports and handshakes in a constructor, since the node
 * listens before `startup`. For one scheme, and for the handshake that dials, the plugin installed last wins.
 */
export abstract class Seams {
  abstract addTransport(transport: Transport): void;

  /** A listener accepts every handshake that it has. */
  abstract addHandshake(handshake: Handshake): void;

  abstract addLinkTransport(transport: LinkTransport): void;

  /** As `addLinkTransport`, on another transport's pipes. So it runs in the simulator too. */
  abstract addLinkProtocol(protocol: LinkProtocol): void;

  /** Resolvers are asked in turn, after the address book, until an address answers. */
  abstract addResolver(resolver: Resolver): void;

  /** Every doorkeeper must agree. */
  abstract addDoorkeeper(doorkeeper: Doorkeeper): void;

  /** Where the node's listeners can be dialed, whatever it advertises. */
  abstract listening(): string[];

  /**
   * Opens one more listener, from `startup` on, and resolves to its addresses. They are not advertised. It closes with
   * the node. Rejects with `LISTEN_FAILED`.
   */
  abstract listen(address: string): Promise<string[]>;

  /** Replaces `node.addresses`, and tells the peers. */
  abstract advertise(addresses: readonly string[]): void;

  /**
   * Has `edit` change whatever is advertised, by the option or by `advertise`, before it becomes `node.addresses`.
   * Returns a function to call whenever `edit` would give another result.
   * Editors run in the order added, but one with `first` runs before those that the node has.
   */
  abstract editAddresses(edit: AddressEditor, options?: { readonly first?: boolean | undefined }): () => void;

  /**
   * Dials a peer's addresses, and moves its link to the first that answers. Messages, requests and streams go on in
   * order, and both ends emit `peerMove`. It fails as `connect` does, or with `REFUSED` if the link is moving already or
   * would go from a direct path to a relayed one; the link then stays as it was.
   */
  abstract move(peer: Peer, addresses: string | readonly string[], signal?: AbortSignal): Promise<void>;

  /**
   * Dials one node's addresses, hangs up once its key has answered, and resolves to the address that did. It tests an
   * address even while the node is a peer, and leaves that link alone. It fails as `connect` does.
   */
  abstract probe(addresses: string | readonly string[], signal?: AbortSignal): Promise<string>;

  /**
   * Limits the rates of a peer's link, from now to its end. Call it in `peerConnect`. Returns `false` if the link
   * cannot be paced, or is already.
   */
  abstract pace(peer: Peer, pacing: Pacing): boolean;

  /**
   * Offers `lane` each message of a `datagram` type for a peer, from now to its end, and returns where to hand what
   * arrives. Returns `undefined` if the peer has a lane already, or is paced, since a lane would pass by its pacers.
   */
  abstract addDatagramLane(peer: Peer, lane: DatagramLane): DatagramInlet | undefined;

  /** The type that this node's handlers have under `name`, if there is a handler. */
  abstract typeOf(name: TypeName): Type | undefined;

  /** Puts a function around every handler, present and future, to time or trace it. It runs once for each handler. */
  abstract wrapHandlers(wrapper: HandlerWrapper): void;

  /**
   * What to return for a message that could not be queued, as `send` does: a rejected promise that is never an
   * unhandled rejection, and that is logged if nobody looks at it.
   */
  abstract unsent(error: unknown): Promise<never>;

  /** Encodes a value as `send` would, within its size limit, into bytes that the caller owns. */
  abstract encode<T>(type: Type<T>, value: NoInfer<T>): Uint8Array;

  /**
   * Decodes a value that a plugin carried, as if it had come by itself. Throws `CODEC_MISMATCH`, `MESSAGE_TOO_LARGE`
   * or `DECODE_FAILED`. If the handler of a message or request from `peer` lets that through, both ends learn that
   * code, and not that a handler failed.
   * @param codec The name of the codec that its sender used.
   * @param peer The id of its sender, for the error.
   */
  abstract decode<T>(type: Type<T>, bytes: Uint8Array, codec: string, peer?: string): T;

  /**
   * Sends a message through `validate`, `receive` and its handlers, and resolves when they have finished. Rejects,
   * besides reporting on `error`, if it is too large, will not decode, may not have that author, or a handler throws.
   * Deliveries from one peer reach handlers in the order of the calls. A carrier's handler should return this
   * promise, so that the work counts against its lane.
   */
  abstract deliver(delivery: Delivery): Promise<DeliveryOutcome>;
}
