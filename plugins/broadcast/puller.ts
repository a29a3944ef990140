import { Clock, inject, type Peer, Random, type Timer } from '../../src/core.js';
import type { Courier } from './courier.js';
import type { Ledger } from './ledger.js';
import type { MessageId } from './message-id.js';
import type { Settings } from './options.js';
import { transferTime, Wants } from './wants.js';
import { Kind } from './wire.js';

/** A review visits every want, so those that the timer starts are at least this far apart. */
const REVIEW_GAP = 50;
/** A digest can come from far ahead of a payload, which has about this many links still to cross. */
const DIGEST_LEAD = 4;
/** A peer that crashes owes a few messages. One that owes this many has announced what it does not have. */
const MANY_OWED = 64;
const POINTS_FOR_FEW = 1;
const POINTS_FOR_MANY = 25;

/** Asks for the messages that were announced and do not come. */
export class Puller {
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly wants: Wants<Peer>;
  private timer: Timer | undefined;
  private timerAt = Number.POSITIVE_INFINITY;

  constructor(
    private readonly settings: Settings,
    courier: Courier,
    private readonly ledger: Ledger,
  ) {
    this.wants = new Wants((peer, id) => {
      courier.pull(id, peer);
      ledger.pulled(id, peer);
    });
  }

  /** `peer` says that it has a message which this node lacks. Returns false if it has said that of too many. */
  expect(peer: Peer, kind: Kind, id: MessageId, claimedSize: number, height: number): boolean {
    const now = this.clock.now();
    const size = Math.min(claimedSize, this.settings.maxSize);
    const due = now + this.delay(kind, size);
    if (!this.wants.add(id, peer, size, height, due)) return false;
    if (kind === Kind.OFFER) this.wants.pursue(id, now);
    this.reviewAt(due, now);
    return true;
  }

  /** A message has come from `peer`, and is proven. */
  fulfil(id: MessageId, peer: Peer, now: number): { pulled: boolean; height: number } {
    const outcome = this.wants.fulfil(id, peer, now);
    if (this.wants.unblocked) this.review();
    return outcome;
  }

  /** What `peer` sent for this id was not taken, so another is asked. */
  dismiss(id: MessageId, peer: Peer): void {
    const now = this.clock.now();
    this.wants.dismiss(id, peer, now);
    this.reviewAt(now, now);
  }

  forget(peer: Peer): void {
    const now = this.clock.now();
    this.wants.forget(peer);
    this.reviewAt(now, now);
  }

  /** It has jitter, so that the first of a bucket's backups to pull spares the others. */
  private delay(kind: Kind, size: number): number {
    if (kind === Kind.OFFER) return 0;
    const links = kind === Kind.DIGEST ? DIGEST_LEAD : 1;
    return (this.settings.pullDelay + links * transferTime(size)) * (1 + this.random.float() / 2);
  }

  private reviewAt(time: number, now: number): void {
    const at = Math.max(time, now + REVIEW_GAP);
    if (at >= this.timerAt || this.wants.isEmpty) return;
    this.timer?.cancel();
    this.timerAt = at;
    this.timer = this.clock.after(at - now, () => {
      this.timerAt = Number.POSITIVE_INFINITY;
      this.review();
    });
  }

  private review(): void {
    const now = this.clock.now();
    const { silent, next } = this.wants.review(now);
    if (next !== undefined) this.reviewAt(next, now);
    for (const [peer, owed] of silent) {
      const points = owed < MANY_OWED ? POINTS_FOR_FEW : POINTS_FOR_MANY;
      this.ledger.penalize(peer, points, 'announced messages and did not send them');
    }
  }
}
