import {
  Clock,
  type Context,
  checkOptions,
  type DisconnectReason,
  type Events,
  inject,
  LocalNode,
  Logger,
  type MessageType,
  type Peer,
  PeerbusError,
  plugin,
  rules,
  Seams,
} from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import type { KeyOf } from './duplicate-keys.js';
import { Engine } from './engine.js';
import type { BroadcastEvents, BroadcastStats, PublishResult } from './events.js';
import { type BroadcastPluginOptions, CHANNEL, type PublishOptions, type Settings, settingsOf } from './options.js';
import {
  AnnounceType,
  copyType,
  decodeAnnouncement,
  decodeCopy,
  decodePull,
  decodeStatus,
  PROTOCOL,
  PullType,
  StatusType,
} from './wire.js';

export type {
  BroadcastEvents,
  BroadcastStats,
  DeliveredMessage,
  Drop,
  DropReason,
  PublishedMessage,
  PublishResult,
  Transfer,
} from './events.js';
export type { BroadcastPluginOptions, PublishOptions } from './options.js';

/** Takes a signed message to the handlers of every node in the network, once. */
@plugin({ name: PROTOCOL, version: 1 })
export class Broadcast {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly seams = inject(Seams);
  private readonly settings: Settings;
  private readonly engine: Engine;
  private hasWarned = false;

  constructor(options: BroadcastPluginOptions = {}) {
    this.settings = settingsOf(options, this.node.limits);
    this.engine = new Engine(this.settings);
    this.node.on(copyType(this.settings.maxSize), (frame, ctx) => this.copy(frame, ctx));
    this.node.on(AnnounceType, (frame, ctx) => this.announcement(frame, ctx));
    this.node.on(PullType, (frame, ctx) => this.pull(frame, ctx));
    this.node.on(StatusType, (frame, ctx) => this.status(frame, ctx));
    this.node.events.on('peerHold', (peer) => this.engine.neighbours.update(peer));
  }

  /** What happens to messages on this node. */
  get events(): Events<BroadcastEvents> {
    return this.engine.ledger.events;
  }

  /** The counters at this moment. */
  get stats(): BroadcastStats {
    return { ...this.engine.ledger.counts };
  }

  /** Sends a value of a `gossip` type to every other node. Resolves when the first peers have room for more. */
  publish<T>(type: MessageType<T>, value: NoInfer<T>, options: PublishOptions = {}): Promise<PublishResult> {
    try {
      return this.send(type, value, options);
    } catch (thrown) {
      return this.seams.unsent(thrown);
    }
  }

  /** Lets a channel's messages reach this node's handlers, until the returned function is called. */
  subscribe(channel: string): () => void {
    if (!CHANNEL.test(channel)) throw new PeerbusError('BAD_OPTION', `subscribe() takes ${CHANNEL.expected}.`);
    const { channels } = this.engine;
    let isActive = true;
    channels.set(channel, (channels.get(channel) ?? 0) + 1);
    return () => {
      if (!isActive) return;
      isActive = false;
      const left = (channels.get(channel) ?? 1) - 1;
      if (left > 0) channels.set(channel, left);
      else channels.delete(channel);
    };
  }

  /**
   * Gives a type a duplicate key: of its messages on one channel with equal keys, only the first reaches this node's
   * handlers, whoever wrote them. Returns a function that takes the key away.
   * @param keyOf Default: the encoded value.
   */
  deduplicate<T>(type: MessageType<T>, keyOf?: KeyOf<NoInfer<T>>): () => void {
    checkGossip(type, 'deduplicate()');
    checkOptions('deduplicate()', { keyOf }, { keyOf: rules.function });
    return this.engine.keys.define(type, keyOf);
  }

  ready(): void {
    this.engine.neighbours.tree?.start();
  }

  peerConnect(peer: Peer): void {
    this.engine.neighbours.update(peer);
    this.engine.neighbours.tree?.wake(peer.id);
  }

  peerDisconnect(peer: Peer, reason: DisconnectReason): void {
    this.engine.onDisconnect(peer, reason);
  }

  private send<T>(type: MessageType<T>, value: T, options: PublishOptions): Promise<PublishResult> {
    const { maxTtl, maxSize } = this.settings;
    this.node.signal.throwIfAborted();
    checkGossip(type, 'publish()');
    checkOptions('publish()', options, { self: rules.boolean, channel: CHANNEL, ttl: rules.integer(1, maxTtl) });
    const payload = this.seams.encode(type, value);
    if (payload.length > maxSize) {
      const problem = `${quoted(type.name)} is ${payload.length} B, over the ${maxSize} B that may be published`;
      throw new PeerbusError('MESSAGE_TOO_LARGE', `${problem}. Raise the option 'maxSize' of Broadcast on every node.`);
    }
    this.warnIfAlone();
    const { self = false, channel, ttl = this.settings.ttl } = options;
    const { name, codec, priority, compress, relay, datagram } = type;
    const signed = { author: this.node.id, name, codec: codec.name, channel, expires: this.clock.wall() + ttl, ttl };
    return this.engine.publish({ ...signed, priority, compress, relay, datagram }, payload, self);
  }

  /** Having peers and reaching none of them looks like success, unless the caller reads the result. */
  private warnIfAlone(): void {
    if (this.hasWarned || this.node.peers.size === 0) return;
    for (const peer of this.node.peers.values()) if (peer.supports(PROTOCOL)) return;
    this.hasWarned = true;
    this.log.warn("A publish reaches no other node, since no peer runs Broadcast. Add it to every node's 'plugins'.");
  }

  private copy(frame: Uint8Array, { peer }: Context): unknown {
    const copy = decodeCopy(frame);
    return copy ? this.engine.onCopy(copy, peer) : this.malformed(peer);
  }

  private announcement(frame: Uint8Array, { peer }: Context): void {
    const announcement = decodeAnnouncement(frame);
    if (announcement) this.engine.onAnnouncement(announcement.kind, announcement.mentions, peer);
    else this.malformed(peer);
  }

  private pull(frame: Uint8Array, { peer }: Context): unknown {
    const ids = decodePull(frame);
    return ids ? this.engine.onPull(ids, peer) : this.malformed(peer);
  }

  private status(frame: Uint8Array, { peer }: Context): void {
    const status = decodeStatus(frame);
    if (status) this.engine.neighbours.hear(peer, status);
    else this.malformed(peer);
  }

  private malformed(peer: Peer): void {
    this.engine.ledger.dropped(undefined, peer, 'malformed');
  }
}

function checkGossip(type: MessageType, action: string): void {
  if (type?.kind !== 'message') throw new PeerbusError('BAD_OPTION', `${action} takes a type made by message().`);
  if (type.gossip) return;
  const problem = `${action} takes a gossip type, and ${quoted(type.name)} is none`;
  throw new PeerbusError('BAD_OPTION', `${problem}. Define it with { gossip: true } on every node.`);
}
