import { type BroadcastResult, Clock, inject, LocalNode, type MessageType, type Peer } from '../../src/core.js';
import type { Entry } from './archive.js';
import type { Carriage } from './envelope.js';
import type { MessageId } from './message-id.js';
import {
  AnnounceType,
  batches,
  copyType,
  type Duty,
  encodeAnnouncement,
  encodeCopy,
  encodePull,
  Kind,
  type Mention,
  PullType,
} from './wire.js';

/** A backup is not pulled for `pullDelay`, so its announcement can wait for company for this share of that. */
const BACKUP_DELAY = 0.2;

/** Whether a message may cross the link to `peer`. */
export function mayCarry(peer: Peer, { letter }: Entry): boolean {
  return peer.connected && (letter.relay || !peer.features.relayed);
}

/** Sends on a link that may close at any moment. What is lost that way, digests repair. */
export function post(peer: Peer, type: MessageType<Uint8Array>, frame: Uint8Array): void {
  if (peer.connected) peer.send(type, frame).catch(() => {});
}

/** Gathers items by peer, and sends each peer's together. */
class Tray<Item> {
  private items = new Map<Peer, Item[]>();

  constructor(
    private readonly schedule: (flush: () => void) => void,
    private readonly send: (peer: Peer, items: Item[]) => void,
  ) {}

  put(peer: Peer, item: Item): void {
    if (this.items.size === 0) this.schedule(() => this.flush());
    const waiting = this.items.get(peer);
    if (waiting) waiting.push(item);
    else this.items.set(peer, [item]);
  }

  flush(): void {
    const { items } = this;
    this.items = new Map();
    for (const [peer, waiting] of items) for (const batch of batches(waiting)) this.send(peer, batch);
  }
}

/** Puts payloads, announcements and pulls on links. */
export class Courier {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly copyTypes = new Map<string, MessageType<Uint8Array>>();
  private readonly backups: Tray<Mention>;
  private readonly offers: Tray<Mention>;
  private readonly pulls: Tray<MessageId>;
  private forwards: [entry: Entry, duty: Duty, peers: readonly Peer[]][] = [];

  constructor(
    private readonly maxSize: number,
    pullDelay: number,
  ) {
    const soon = (flush: () => void): void => this.clock.nextTurn(flush);
    const later = (flush: () => void): void => void this.clock.after(pullDelay * BACKUP_DELAY, flush);
    this.backups = new Tray(later, (peer, mentions) => announce(peer, Kind.BACKUP, mentions));
    this.offers = new Tray(soon, (peer, mentions) => announce(peer, Kind.OFFER, mentions));
    this.pulls = new Tray(soon, (peer, ids) => post(peer, PullType, encodePull(ids)));
    // The links begin to drain straight after this.
    this.node.signal.addEventListener('abort', () => {
      this.backups.flush();
      this.flushForwards();
    });
  }

  /**
   * Every payload leaves through here, encoded once for all `peers`. Resolves when they have room for more.
   * @param isRepair Keeps a `datagram` type on the link, since a pull that goes unanswered costs this node points.
   */
  carry(entry: Entry, duty: Duty, peers: readonly Peer[], isRepair = false): Promise<BroadcastResult> {
    const { body, signature, hops, vouched, letter } = entry;
    const frame = encodeCopy({ body, signature, duty, hops: hops + 1, vouched });
    const type = this.copyTypeOf(letter, letter.datagram && !isRepair);
    if (!this.node.signal.aborted) return this.node.broadcast(type, frame, { to: peers });
    // A node that has begun to close refuses a broadcast, although its links still take a last message.
    for (const peer of peers) post(peer, type, frame);
    return Promise.resolve({ sent: peers.filter(({ connected }) => connected), failed: [] });
  }

  /** As `carry`, once I/O has had its turn, so that what came on many links leaves in one write on each. */
  forward(entry: Entry, duty: Duty, peers: readonly Peer[]): void {
    if (peers.length > 0 && this.forwards.push([entry, duty, peers]) === 1)
      this.clock.nextTurn(() => this.flushForwards());
  }

  /** Tells `peer` to pull the message if it does not come. */
  backUp(entry: Entry, duty: Duty, peer: Peer): void {
    this.backups.put(peer, mention(entry, duty));
  }

  /** Tells `peer` to pull the message now, unless it has it. */
  offer(entry: Entry, duty: Duty, peer: Peer): void {
    this.offers.put(peer, mention(entry, duty));
  }

  pull(id: MessageId, peer: Peer): void {
    this.pulls.put(peer, id);
  }

  private flushForwards(): void {
    const { forwards } = this;
    this.forwards = [];
    for (const [entry, duty, peers] of forwards) this.carry(entry, duty, peers).catch(() => {});
  }

  private copyTypeOf({ priority, compress }: Carriage, datagram: boolean): MessageType<Uint8Array> {
    const key = compress || datagram ? `${priority} ${compress} ${datagram}` : priority;
    const type = this.copyTypes.get(key) ?? copyType(this.maxSize, { priority, compress, datagram });
    this.copyTypes.set(key, type);
    return type;
  }
}

/** How an announcement names a message. */
export function mention({ id, body }: Entry, duty: Duty, age = 0): Mention {
  return { id, duty, size: body.length, age };
}

/** Sends one announcement at once. */
export function announce(peer: Peer, kind: Kind, mentions: readonly Mention[]): void {
  post(peer, AnnounceType, encodeAnnouncement(kind, mentions));
}
