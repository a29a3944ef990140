import type { DatagramInlet, DatagramLane } from '../connection/datagram-lane.js';
import type { Handshake } from '../connection/handshake.js';
import type { LinkTransport } from '../connection/link.js';
import { type LinkProtocol, linksOf } from '../connection/link-protocol.js';
import type { Pacing } from '../connection/pacer.js';
import type { Transport } from '../connection/transport.js';
import type { Upgrader } from '../connection/upgrader.js';
import { decodeCarried, encodeValue } from '../message/encoding.js';
import type { HandlerWrapper, Router } from '../message/router.js';
import { recordMessage } from '../message/traffic.js';
import type { Type, TypeName } from '../message/types.js';
import type { Doorkeepers } from './doorkeepers.js';
import { coded, PeerbusError } from './errors.js';
import type { Limits } from './limits.js';
import type { Peer } from './peer.js';
import { ignore, rejected } from './promises.js';
import { RemotePeer } from './remote-peer.js';
import type { Reporter } from './reporter.js';
import {
  type AddressEditor,
  type Delivery,
  type DeliveryOutcome,
  type Doorkeeper,
  type Resolver,
  Seams,
} from './seams.js';
import type { Session } from './session.js';
import type { Transports } from './transports.js';

/** The parts of a node that its seams lead to. */
export interface SeamParts {
  readonly limits: Limits;
  readonly router: Router;
  readonly reporter: Reporter;
  readonly transports: Transports;
  readonly upgrader: Upgrader;
  readonly resolvers: Resolver[];
  readonly doorkeepers: Doorkeepers;
  advertise(addresses: readonly string[]): void;
  listening(): string[];
  listen(address: string): Promise<string[]>;
  probe(addresses: string | readonly string[], signal?: AbortSignal): Promise<string>;
  editAddresses(edit: AddressEditor, first: boolean): () => void;
  move(peer: Peer, addresses: string | readonly string[], signal?: AbortSignal): Promise<void>;
  self(): Session;
}

/** The `Seams` that a node's plugins are given. */
export class NodeSeams extends Seams {
  readonly #parts: SeamParts;
  readonly #pipes = new Map<string, Transport>();
  readonly #paced = new WeakSet<Peer>();

  constructor(parts: SeamParts) {
    super();
    this.#parts = parts;
  }

  addTransport(transport: Transport): void {
    for (const scheme of transport.schemes) this.#pipes.set(scheme.toLowerCase(), transport);
    this.addLinkTransport(this.#parts.upgrader.over(transport));
  }

  addHandshake(handshake: Handshake): void {
    this.#parts.upgrader.addHandshake(handshake);
  }

  addLinkTransport(transport: LinkTransport): void {
    this.#parts.transports.add(transport);
  }

  addLinkProtocol(protocol: LinkProtocol): void {
    this.addLinkTransport(linksOf(protocol, this.#pipes, this.#parts.upgrader));
  }

  addResolver(resolver: Resolver): void {
    this.#parts.resolvers.push(resolver);
  }

  addDoorkeeper(doorkeeper: Doorkeeper): void {
    this.#parts.doorkeepers.add(doorkeeper);
  }

  advertise(addresses: readonly string[]): void {
    this.#parts.advertise(addresses);
  }

  listening(): string[] {
    return this.#parts.listening();
  }

  listen(address: string): Promise<string[]> {
    return this.#parts.listen(address);
  }

  probe(addresses: string | readonly string[], signal?: AbortSignal): Promise<string> {
    return this.#parts.probe(addresses, signal);
  }

  editAddresses(edit: AddressEditor, options: { readonly first?: boolean | undefined } = {}): () => void {
    return this.#parts.editAddresses(edit, options.first === true);
  }

  move(peer: Peer, addresses: string | readonly string[], signal?: AbortSignal): Promise<void> {
    return this.#parts.move(peer, addresses, signal);
  }

  pace(peer: Peer, pacing: Pacing): boolean {
    const link = RemotePeer.sessionOf(peer)?.link;
    if (!link?.pace || this.#paced.has(peer)) return false;
    this.#paced.add(peer);
    link.pace(pacing);
    return true;
  }

  addDatagramLane(peer: Peer, lane: DatagramLane): DatagramInlet | undefined {
    const session = RemotePeer.sessionOf(peer);
    if (!session || session.outbox.lane || this.#paced.has(peer)) return undefined;
    session.outbox.lane = lane;
    return (name, codec, bytes) => {
      recordMessage(session, 'in', { name, kind: 'message' }, bytes);
      session.stir();
      // The core has reported any failure.
      return session.inbox.deliver({ origin: peer.id, name, codec, bytes }, false).then(ignore, ignore);
    };
  }

  typeOf(name: TypeName): Type | undefined {
    return this.#parts.router.find(name)?.type;
  }

  wrapHandlers(wrapper: HandlerWrapper): void {
    this.#parts.router.wrap(wrapper);
  }

  unsent(error: unknown): Promise<never> {
    return this.#parts.reporter.unsent(coded(error, 'PLUGIN_FAILED', 'The message could not be sent'));
  }

  encode<T>(type: Type<T>, value: T): Uint8Array {
    return new Uint8Array(encodeValue(type, value, this.#parts.limits));
  }

  decode<T>(type: Type<T>, bytes: Uint8Array, codec: string, peer?: string): T {
    return decodeCarried(type, bytes, codec, this.#parts.limits, peer);
  }

  deliver(delivery: Delivery): Promise<DeliveryOutcome> {
    const session = delivery.peer ? RemotePeer.sessionOf(delivery.peer) : this.#parts.self();
    if (session) return session.inbox.deliver(delivery, true);
    return rejected(new PeerbusError('BAD_OPTION', "The 'peer' of a delivery must be one of this node's peers."));
  }
}
