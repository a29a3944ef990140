import { Clock, Emitter, inject, Logger, type Peer } from '../../src/core.js';
import { Validation } from '../validation/index.js';
import type { Entry } from './archive.js';
import type { BroadcastEvents, DropReason, PublishedMessage } from './events.js';
import { hexOf, type MessageId } from './message-id.js';

/** The least time between two warnings for one reason. */
const WARNING_INTERVAL = 60_000;

/** The drops that no honest peer causes, and what they cost it. */
const PENALTIES: Partial<Record<DropReason, number>> = { malformed: 25, forged: 50 };

/** The drops that an operator can do something about. */
const WARNINGS: Partial<Record<DropReason, string>> = {
  'not-gossip': 'its type is no gossip type here. Define it with { gossip: true } on every node',
  'too-large': "it is larger than the option 'maxSize'",
  expired: "it has expired. Check the clocks, or raise the option 'clockSkew'",
  'too-early': "it would last too long. Check the clocks, or raise the option 'clockSkew' or 'maxTtl'",
  'rate-limit': "its link brings too many of unknown types. Raise the option 'unknownRate'",
  full: "there is no room to remember it. Shorten the messages' ttl, or raise the option 'maxSeen'",
};

/** Keeps the account of what happens: counters, events, warnings and penalties. An unheard event is never built. */
export class Ledger {
  readonly counts = { published: 0, delivered: 0, duplicates: 0, pulls: 0, dropped: 0 };
  readonly events = new Emitter<BroadcastEvents>(['publish', 'deliver', 'duplicate', 'pull', 'drop'], (thrown) => {
    // What a deferred callback throws goes to the node's `error` event.
    this.clock.defer(() => {
      throw thrown;
    });
  });

  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly validation = inject(Validation);
  private readonly warnedAt = new Map<DropReason, number>();

  published(entry: Entry, peers: number): void {
    this.counts.published++;
    if (this.events.has('publish')) this.events.emit('publish', { ...describe(entry), peers });
  }

  delivered(entry: Entry, from: Peer, pulled: boolean): void {
    this.counts.delivered++;
    if (!this.events.has('deliver')) return;
    this.events.emit('deliver', { ...describe(entry), from: from.id, hops: entry.hops, pulled });
  }

  duplicate(id: MessageId, from: Peer): void {
    this.counts.duplicates++;
    if (this.events.has('duplicate')) this.events.emit('duplicate', { id: hexOf(id), from: from.id });
  }

  pulled(id: MessageId, from: Peer): void {
    this.counts.pulls++;
    if (this.events.has('pull')) this.events.emit('pull', { id: hexOf(id), from: from.id });
  }

  dropped(id: MessageId | undefined, from: Peer, reason: DropReason): void {
    this.counts.dropped++;
    if (this.events.has('drop')) this.events.emit('drop', { id: id && hexOf(id), from: from.id, reason });
    const points = PENALTIES[reason];
    if (points) this.penalize(from, points, `a ${reason} broadcast message`);
    else this.warn(from, reason);
  }

  penalize(peer: Peer, points: number, reason: string): void {
    this.validation.penalize(peer.id, points, reason);
  }

  private warn(from: Peer, reason: DropReason): void {
    const warning = WARNINGS[reason];
    const now = this.clock.now();
    if (!warning || now - (this.warnedAt.get(reason) ?? Number.NEGATIVE_INFINITY) < WARNING_INTERVAL) return;
    this.warnedAt.set(reason, now);
    this.log.warn({ peer: from.id, reason }, `A published message was dropped: ${warning}.`);
  }
}

function describe({ id, letter }: Entry): PublishedMessage {
  return { id: hexOf(id), origin: letter.author, name: letter.name, channel: letter.channel };
}
