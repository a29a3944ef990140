import { Clock, inject, type Peer, Seams } from '../../src/core.js';
import { Validation } from '../validation/index.js';
import { type Letter, MAX_OVERHEAD } from './envelope.js';
import type { DropReason } from './events.js';
import type { MessageId } from './message-id.js';
import type { Settings } from './options.js';
import { SeenCache } from './seen-cache.js';

/** A link may spend this many seconds of its rate at once. */
const BURST_SECONDS = 5;
/** A larger message counts as several. */
const BYTES_PER_MESSAGE = 4096;
/** How many ids of messages that were turned away are kept, so that they are not pulled from every link in turn. */
const MAX_UNWANTED = 16_384;

/** How a link stands with the rate limits. */
class Pace {
  /** How many messages of unknown types it is ahead of its rate, and when that was. */
  debt = 0;
  at = 0;
  /** How often it has passed a limit that `Validation` keeps by peer. */
  excesses = 0;
}

/** Knows which messages have been here, and which may not come in. It judges by what needs no signature check. */
export class Gatekeeper {
  private readonly clock = inject(Clock);
  private readonly seams = inject(Seams);
  private readonly validation = inject(Validation);
  private readonly seen: SeenCache;
  private readonly unwanted = new Set<MessageId>();

  constructor(private readonly settings: Settings) {
    this.seen = new SeenCache(settings.maxSeen);
    this.validation.events.on('drop', ({ peer, limit }) => {
      if (limit && limit.by !== 'origin') peer.state(Pace).excesses++;
    });
  }

  hasSeen(id: MessageId): boolean {
    return this.seen.has(id);
  }

  /** Whether an announced message could be taken, for all that is known of it. */
  isWorthPulling(id: MessageId, size: number): boolean {
    return size <= this.settings.maxSize + MAX_OVERHEAD && !this.unwanted.has(id);
  }

  /** Why a message cannot be taken from `peer` now, if it cannot. It does not count as seen, so it may come again. */
  objection(id: MessageId, letter: Letter, size: number, peer: Peer): DropReason | undefined {
    const fault = this.faultOf(letter, size);
    if (fault) {
      if (this.unwanted.size === MAX_UNWANTED) this.unwanted.clear();
      this.unwanted.add(id);
      return fault;
    }
    const type = this.seams.typeOf(letter.name);
    // The core refuses these only from other authors. A peer could nest copies, and make each level hold all below it.
    if (type && !type.gossip && letter.author === peer.id) return 'not-gossip';
    const isKnown = type !== undefined || this.validation.hasCheck(letter.name);
    return isKnown || this.afford(peer, size) ? undefined : 'rate-limit';
  }

  /** Remembers a proven message for as long as it could be taken. Returns false if there is no room. */
  remember(id: MessageId, { author, expires }: Letter): boolean {
    this.seen.sweep(this.clock.wall());
    return this.seen.add(id, author, expires + this.settings.clockSkew);
  }

  /** A mark to take before a message from `peer` is checked, for `refused`. */
  mark(peer: Peer): number {
    return peer.state(Pace).excesses;
  }

  /**
   * A check has dropped a message. If its forwarder was the cause, it may come again: or else a peer could censor a
   * message by passing its own rate limit, and then being the first to bring it.
   */
  refused(id: MessageId, { author }: Letter, peer: Peer, mark: number): void {
    if (author !== peer.id && (this.mark(peer) !== mark || this.validation.isBanned(peer.id))) this.seen.suspend(id);
  }

  /** What stands against a message whoever brings it. The id covers all of this, so no forger can cause it. */
  private faultOf({ expires, ttl, author }: Letter, size: number): DropReason | undefined {
    const { maxSize, maxTtl, clockSkew } = this.settings;
    const wall = this.clock.wall();
    this.seen.sweep(wall);
    if (size > maxSize) return 'too-large';
    if (expires + clockSkew <= wall || this.seen.mayHaveForgotten(expires + clockSkew)) return 'expired';
    if (ttl > maxTtl || expires - ttl > wall + clockSkew) return 'too-early';
    return this.seen.hasRoom(author) ? undefined : 'full';
  }

  /** A link with any allowance left may overdraw it, so that no message is too large for it. */
  private afford(peer: Peer, size: number): boolean {
    const { unknownRate } = this.settings;
    if (unknownRate === Number.POSITIVE_INFINITY) return true;
    const pace = peer.state(Pace);
    const now = this.clock.now();
    pace.debt = Math.max(0, pace.debt - ((now - pace.at) / 1000) * unknownRate);
    pace.at = now;
    if (pace.debt >= unknownRate * BURST_SECONDS) return false;
    pace.debt += Math.max(1, size / BYTES_PER_MESSAGE);
    return true;
  }
}
