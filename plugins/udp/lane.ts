import { isIP } from 'node:net';
import {
  type DatagramInlet,
  type DatagramLane,
  type DatagramSocket,
  type Payload,
  type Peer,
  parseAddress,
  type Type,
} from '../../src/core.js';
import { hasCode } from '../primitives/index.js';
import { Cipher, type Ciphers, MATERIAL_SIZE } from './cipher.js';
import type { Sample } from './governor.js';
import { Intake } from './intake.js';
import type { LaneContext } from './lane-context.js';
import { Path, type PathUser } from './path.js';
import { Sender } from './sender.js';
import { type Offer, OfferType, type Packet } from './wire.js';

/** The plugin, as a lane sees it. */
export interface Station {
  readonly context: LaneContext;
  readonly nodeId: string;
  /** By IP version. */
  readonly sockets: ReadonlyMap<number, DatagramSocket>;
  /** By the id in the packets that each receives. */
  readonly paths: Map<string, Path>;
}

/** One peer's lane. It has a new path when the link moves to another IP address, and a new sender when a path opens. */
export class Lane implements DatagramLane, PathUser {
  /** Absent if the core has refused the lane. */
  readonly intake: Intake | undefined;

  private path: Path | undefined;
  private sender: Sender | undefined;
  private readonly numbering = { last: 0 };
  /** They outlast a path, since the same keys in a new cipher would repeat nonces. */
  private ciphers: Ciphers | undefined;
  /** The peer's latest. It may come before this end has seen the link move. */
  private offer: Offer | undefined;
  private isWanted = false;
  private isFinished = false;

  constructor(
    private readonly station: Station,
    private readonly peer: Peer,
    register: (lane: DatagramLane) => DatagramInlet | undefined,
  ) {
    const inlet = register(this);
    this.intake = inlet && new Intake(station.context, inlet);
  }

  get open(): boolean {
    return this.sender !== undefined;
  }

  get queued(): number {
    return this.sender?.queued ?? 0;
  }

  send(type: Type, payload: Payload): boolean | Promise<void> {
    const { context } = this.station;
    if (!this.isWanted) this.want();
    if (!this.sender || payload.bytes.length > Math.min(context.settings.maxSize, this.offer?.maxSize ?? 0))
      return false;
    return this.sender.take(context.parcelOf(type, payload), type.priority);
  }

  /** The path stays, for what the peer has already sent. */
  finish(): void {
    this.isFinished = true;
    this.changed();
  }

  /** Looks for a path, from now on. */
  want(): void {
    this.isWanted = true;
    this.follow();
  }

  offered(offer: Offer): void {
    this.offer = offer;
    if (this.path) this.path.suggest(offer.port);
    else this.want();
  }

  /**
   * Makes a path to where the link leads now. Beside a relayed link there is none: it would show this node's address.
   */
  follow(): void {
    const { peer } = this;
    if (!this.isWanted || !this.intake || this.isFinished || !peer.connected) return;
    const host = peer.features.relayed ? undefined : parseAddress(peer.endpoint).host;
    if (host === this.path?.host) return;
    this.closePath();
    if (host !== undefined) this.makePath(host);
  }

  close(): void {
    this.isFinished = true;
    this.closePath();
    this.intake?.close();
  }

  asked(): number[] {
    return this.sender?.asked ?? [];
  }

  has(transfer: number): boolean {
    return this.intake?.has(transfer) ?? false;
  }

  answered(sample: Sample, asked: readonly number[], done: readonly number[]): void {
    this.sender?.answered(sample, asked, done);
  }

  received({ messages = [], symbol }: Packet): void {
    for (const message of messages) this.intake?.message(message);
    // A handler may have ended the link, and then nothing would release the symbol.
    if (symbol && this.path) this.intake?.symbol(symbol);
  }

  changed(): void {
    const { path, sender, peer, numbering } = this;
    this.sender =
      path?.isOpen && !this.isFinished ? new Sender(this.station.context, peer, path, numbering) : undefined;
    sender?.close();
  }

  private makePath(host: string): void {
    const { context, sockets, paths } = this.station;
    const socket = sockets.get(isIP(host));
    if (!socket) return;
    this.ciphers ??= this.deriveCiphers();
    if (!this.ciphers) return;
    this.path = new Path(context, this, socket, host, this.ciphers);
    paths.set(this.ciphers.inward.id, this.path);
    this.peer.send(OfferType, { port: socket.local.port, maxSize: context.settings.maxSize }).catch(() => {});
    if (this.offer) this.path.suggest(this.offer.port);
  }

  private closePath(): void {
    if (this.ciphers) this.station.paths.delete(this.ciphers.inward.id);
    this.path?.close();
    this.path = undefined;
    this.changed();
  }

  /** A link of another protocol may have no keys to give. */
  private deriveCiphers(): Ciphers | undefined {
    const { context, nodeId } = this.station;
    const of = (sender: string): Cipher =>
      new Cipher(context.cryptography, this.peer.exportKey(`udp/1 ${sender}`, MATERIAL_SIZE));
    try {
      return { outward: of(nodeId), inward: of(this.peer.id) };
    } catch (thrown) {
      if (hasCode(thrown, 'UNSUPPORTED')) return undefined;
      throw thrown;
    }
  }
}
