import {
  Clock,
  type Context,
  Cryptography,
  type Delivery,
  type DisconnectReason,
  Identity,
  inject,
  LocalNode,
  type Peer,
  PeerbusError,
  Random,
  Seams,
} from '../../src/core.js';
import { hasCode } from '../primitives/index.js';
import { Validation } from '../validation/index.js';
import { Archive, ENTRY_COST, type Entry } from './archive.js';
import { announce, Courier, mayCarry } from './courier.js';
import { Digests } from './digests.js';
import { DuplicateKeys } from './duplicate-keys.js';
import { type Envelope, type Letter, Notary, readBody } from './envelope.js';
import type { DropReason, PublishResult } from './events.js';
import { Gatekeeper } from './gatekeeper.js';
import { Ledger } from './ledger.js';
import { hexOf, type MessageId, readId } from './message-id.js';
import { Neighbours, TOP } from './neighbours.js';
import type { Settings } from './options.js';
import { Puller, Unfinished } from './puller.js';
import { Spreader } from './spreader.js';
import { type Copy, Duty, Kind, type Mention } from './wire.js';

/** A count of hops is only its forwarders' word, so it stops here. */
const MAX_HOPS = 255;
/** A peer may pull one message this often. More would turn 16 bytes into a payload without end. */
const MAX_PULLS = 3;
const POINTS_FOR_GREED = 5;

/** The life of a message on this node: from its publishing or arrival, through its checks, to handlers and peers. */
export class Engine {
  readonly ledger = new Ledger();
  readonly neighbours: Neighbours;
  readonly keys: DuplicateKeys;
  /** How many subscriptions each channel has. */
  readonly channels = new Map<string, number>();

  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly seams = inject(Seams);
  private readonly validation = inject(Validation);
  private readonly notary = new Notary(inject(Identity), inject(Cryptography), inject(Random));
  private readonly startedAt = this.clock.now();
  private readonly gatekeeper: Gatekeeper;
  private readonly archive: Archive;
  private readonly courier: Courier;
  private readonly spreader: Spreader;
  private readonly digests: Digests;
  private readonly puller: Puller;
  /** Messages in an async check. The lanes that they came on bound them. */
  private readonly checking = new Map<MessageId, Entry>();
  /** The bytes of messages that wait for a check or a handler, although their link has ended. */
  private orphaned = 0;

  constructor(private readonly settings: Settings) {
    this.neighbours = new Neighbours(settings.mode === 'kadcast' ? settings.beta : undefined);
    this.keys = new DuplicateKeys(settings);
    this.gatekeeper = new Gatekeeper(settings);
    this.archive = new Archive(settings.archiveSize);
    this.courier = new Courier(settings.maxSize, settings.pullDelay);
    this.spreader = new Spreader(this.neighbours, this.courier);
    this.digests = new Digests(this.archive, this.neighbours, settings.digestInterval);
    this.puller = new Puller(settings, this.courier, this.ledger);
  }

  /** Signs a message and sends it, or throws. While there is a link, it is queued before this returns. */
  publish(letter: Letter, payload: Uint8Array, self: boolean): Promise<PublishResult> {
    const entry = entryOf(this.notary.seal(letter, payload), 0, TOP, this.clock.now());
    if (!this.gatekeeper.remember(entry.id, letter)) {
      const problem = `There is no room for another unexpired message of this node among ${this.settings.maxSeen}`;
      throw new PeerbusError('BROADCAST_FULL', `${problem}. Wait, shorten the ttl, or raise the option 'maxSeen'.`);
    }
    const result = this.launch(entry);
    if (self) this.deliverOwn(letter, payload);
    return result;
  }

  /** Takes a payload. If it is new, resolves when its handlers have finished, and so holds back a fast sender. */
  onCopy(copy: Copy, peer: Peer): Promise<void> | undefined {
    const hash = this.notary.hash(copy.body);
    const id = readId(hash);
    const height = this.neighbours.heightOf(copy.duty, peer);
    if (this.gatekeeper.hasSeen(id)) {
      this.ledger.duplicate(id, peer);
      this.raise(id, height, peer);
      return undefined;
    }

    const opened = readBody(copy.body);
    if (!opened) return this.turnAway(id, peer, 'malformed');
    const { letter, payload } = opened;
    const objection = this.gatekeeper.objection(id, letter, payload.length, peer);
    if (objection) return this.turnAway(id, peer, objection);
    if (!this.notary.verify(letter.author, hash, copy.signature)) return this.turnAway(id, peer, 'forged');

    const now = this.clock.now();
    this.gatekeeper.remember(id, letter);
    const wanted = this.puller.fulfil(id, peer);
    const envelope = { id, letter, body: new Uint8Array(copy.body), signature: new Uint8Array(copy.signature) };
    const entry = entryOf(envelope, Math.min(copy.hops, MAX_HOPS), Math.max(height, wanted.height), now);
    return this.deliver(entry, payload, peer, copy.vouched, wanted.pulled);
  }

  onAnnouncement(kind: Kind, mentions: readonly Mention[], peer: Peer): void {
    if (kind === Kind.GONE) {
      for (const { id } of mentions) this.puller.dismiss(id, peer);
      return;
    }
    // What is older than this node, an earlier run of it may have delivered.
    const uptime = this.clock.now() - this.startedAt;
    const subtree = this.neighbours.heightOf(Duty.SUBTREE, peer);
    let overflows = false;
    for (const { id, duty, size, age } of mentions) {
      const height = duty === Duty.SUBTREE ? subtree : this.neighbours.heightOf(duty, peer);
      if (this.gatekeeper.hasSeen(id)) {
        if (kind === Kind.OFFER) this.raise(id, height, peer);
      } else if (age <= uptime && this.gatekeeper.isWorthPulling(id, size)) {
        if (!this.puller.expect(peer, kind, id, size, height)) overflows = true;
      }
    }
    if (overflows) this.ledger.dropped(undefined, peer, 'too-many-announced');
  }

  /** Sends each message that is still here, at the pace of the link. */
  async onPull(ids: readonly MessageId[], peer: Peer): Promise<void> {
    const gone: Mention[] = [];
    let isGreedy = false;
    this.neighbours.tree?.promote(peer);
    for (const id of ids) {
      const entry = this.archive.get(id, this.clock.now());
      if (!entry || !mayCarry(peer, entry)) {
        gone.push({ id, duty: Duty.NONE, size: 0, age: 0 });
        continue;
      }
      entry.pulledBy ??= [];
      if (entry.pulledBy.filter((puller) => puller === peer.id).length >= MAX_PULLS) {
        isGreedy = true;
      } else {
        entry.pulledBy.push(peer.id);
        await this.courier.carry(entry, Duty.NONE, [peer], true);
      }
    }
    // Silence costs points, and an author could bring it about with messages that expire at once.
    if (gone.length > 0) announce(peer, Kind.GONE, gone);
    if (isGreedy) this.ledger.penalize(peer, POINTS_FOR_GREED, 'pulled a message again and again');
  }

  onDisconnect(peer: Peer, reason: DisconnectReason): void {
    this.neighbours.update(peer);
    this.neighbours.tree?.lost(peer, reason);
    this.puller.forget(peer);
  }

  private async launch(entry: Entry): Promise<PublishResult> {
    const { all, tree } = this.neighbours;
    if (tree && all.size === 0) await tree.awaitDials(() => all.size > 0);
    this.keep(entry);
    const results = await Promise.all(this.spreader.launch(entry));
    const peers = results.reduce((sum, { sent }) => sum + sent.length, 0);
    // The caller may well publish it again, which must make no duplicate.
    if (peers === 0) this.archive.withdraw(entry);
    this.ledger.published(entry, peers);
    return { id: hexOf(entry.id), peers };
  }

  private turnAway(id: MessageId, peer: Peer, reason: DropReason): undefined {
    this.puller.dismiss(id, peer);
    this.ledger.dropped(id, peer, reason);
  }

  /** A second copy may bring a greater duty than the first. Without this, an early copy could cut off a subtree. */
  private raise(id: MessageId, height: number, from: Peer): void {
    const entry = this.checking.get(id) ?? this.archive.get(id, this.clock.now());
    if (!entry || height <= entry.height) return;
    entry.height = height;
    if (entry.covered !== undefined) this.spreader.forward(entry, from, true);
  }

  private async deliver(entry: Entry, bytes: Uint8Array, peer: Peer, vouched: boolean, pulled: boolean): Promise<void> {
    const { id, letter } = entry;
    let isValid = false;
    let isStopped = false;
    const onValid = (ctx: Context): void => {
      // An adopted message may pass twice. It is here again only because the handlers were to have it.
      if (isValid) return;
      isValid = true;
      entry.vouched = this.validation.hasCheck(letter.name);
      this.keep(entry);
      this.spreader.forward(entry, peer, pulled);
      isStopped = !this.isForHandlers(entry, ctx, peer);
      if (isStopped) ctx.stop();
      else this.ledger.delivered(entry, peer, pulled);
    };

    const mark = this.gatekeeper.mark(peer);
    const unfinished = peer.state(Unfinished);
    unfinished.count++;
    this.checking.set(id, entry);
    try {
      await this.seams.deliver(deliveryOf(letter, bytes, onValid, peer, vouched));
    } catch (error) {
      // The core has reported any other failure.
      const isOrphan = hasCode(error, 'PEER_CLOSED') && !isStopped;
      if (isOrphan) await this.adopt(letter, bytes, onValid);
    }
    unfinished.count--;
    this.checking.delete(id);
    if (isValid) return;
    this.gatekeeper.refused(id, letter, peer, mark);
    this.ledger.dropped(id, peer, 'refused');
  }

  /** Its link ended while a message waited. Every other copy is a duplicate by now, so this one must go on alone. */
  private async adopt(letter: Letter, bytes: Uint8Array, onValid: Delivery['onValid']): Promise<void> {
    if (this.node.signal.aborted || this.orphaned >= this.settings.archiveSize) return;
    const cost = bytes.length + ENTRY_COST;
    this.orphaned += cost;
    await this.seams.deliver(deliveryOf(letter, new Uint8Array(bytes), onValid)).catch(() => {});
    this.orphaned -= cost;
  }

  private deliverOwn(letter: Letter, payload: Uint8Array): void {
    if (!this.listensTo(letter)) return;
    const onValid = (ctx: Context): void => {
      if (this.keys.claim(letter, ctx) !== 'first') ctx.stop();
    };
    // Not awaited, since a handler may be the publisher. The core reports a failure.
    this.seams.deliver(deliveryOf(letter, payload, onValid)).catch(() => {});
  }

  private isForHandlers({ id, letter }: Entry, ctx: Context, peer: Peer): boolean {
    if (letter.author === this.node.id || !this.listensTo(letter)) return false;
    const claim = this.keys.claim(letter, ctx);
    if (claim === 'duplicate') this.ledger.duplicate(id, peer);
    if (claim === 'full') this.ledger.dropped(id, peer, 'full');
    return claim === 'first';
  }

  private listensTo({ channel }: Letter): boolean {
    return channel === undefined || this.channels.has(channel);
  }

  private keep(entry: Entry): void {
    this.archive.add(entry);
    this.digests.wake();
  }
}

function entryOf({ id, letter, body, signature }: Envelope, hops: number, height: number, arrivedAt: number): Entry {
  return {
    id,
    letter,
    body,
    signature,
    hops,
    arrivedAt,
    vouched: false,
    height,
    covered: undefined,
    pulledBy: undefined,
  };
}

function deliveryOf(
  { author, name, codec, channel }: Letter,
  bytes: Uint8Array,
  onValid: Delivery['onValid'],
  peer?: Peer,
  vouched = false,
): Delivery {
  return { peer, origin: author, name, codec, channel, bytes, vouched, onValid };
}
