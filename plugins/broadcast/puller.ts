import { Clock, inject, type Peer, Random } from '../../src/core.js';
import type { Courier } from './courier.js';
import type { Ledger } from './ledger.js';
import type { MessageId } from './message-id.js';
import type { Settings } from './options.js';
import { transferTime, Wants } from './wants.js';
import { Kind } from './wire.js';

/** The step of the timer, which runs only while something is wanted. */
const TICK = 100;
const NEVER = Number.POSITIVE_INFINITY;
/** An announcement is ahead of its payload by about this many transfers over a slow link. */
const BACKUP_LEAD = 2;
const DIGEST_LEAD = 4;
/** However large a message is, it must be asked for while it is still in the archives. */
const MAX_LEAD_TIME = 12_000;
/** A peer that crashes owes a few messages. One that owes this many has announced what it does not have. */
const MANY_OWED = 64;
const POINTS_FOR_FEW = 1;
const POINTS_FOR_MANY = 25;

/** A peer's messages that are in this node's checks and handlers. They hold up its link, and its answers with it. */
export class Unfinished {
  count = 0;
}

/** Asks for the messages that were announced and do not come. */
export class Puller {
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly wants: Wants<Peer>;
  /** When the timer should fire, and by how much it has been late so far. */
  private tickAt = NEVER;
  private stalled = 0;
  private reviewAt = NEVER;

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
  expect(peer: Peer, kind: Kind, id: MessageId, size: number, height: number): boolean {
    const now = this.now();
    const due = now + this.delay(kind, size);
    if (!this.wants.add(id, peer, size, height, due)) return false;
    if (kind === Kind.OFFER) this.wants.pursue(id, now);
    this.reviewBy(due);
    return true;
  }

  /** A message has come from `peer`, and is proven. */
  fulfil(id: MessageId, peer: Peer): { pulled: boolean; height: number } {
    const outcome = this.wants.fulfil(id, peer, this.now());
    if (this.wants.unblocked) this.review();
    return outcome;
  }

  /** `peer` no longer has the message, or what it sent was not taken, so another is asked. */
  dismiss(id: MessageId, peer: Peer): void {
    this.wants.dismiss(id, peer, this.now());
    this.reviewBy(this.now());
  }

  forget(peer: Peer): void {
    this.wants.forget(peer);
    this.reviewBy(this.now());
  }

  /** It has jitter, so that the first of a bucket's backups to pull spares the others. */
  private delay(kind: Kind, size: number): number {
    if (kind === Kind.OFFER) return 0;
    const lead = (kind === Kind.DIGEST ? DIGEST_LEAD : BACKUP_LEAD) * transferTime(size);
    return (this.settings.pullDelay + Math.min(lead, MAX_LEAD_TIME)) * (1 + this.random.float() / 2);
  }

  /**
   * The time, less what this process has spent stalled. A busy node has payloads waiting in its sockets, and pulling
   * them a second time would only make it busier.
   */
  private now(): number {
    return Math.min(this.clock.now(), this.tickAt) - this.stalled;
  }

  private reviewBy(time: number): void {
    this.reviewAt = Math.min(this.reviewAt, time);
    if (this.tickAt !== NEVER || this.wants.isEmpty) return;
    this.tickAt = this.clock.now() + TICK;
    this.clock.after(TICK, () => {
      this.stalled += Math.max(0, this.clock.now() - this.tickAt);
      this.tickAt = NEVER;
      if (this.reviewAt <= this.now()) this.review();
      else this.reviewBy(this.reviewAt);
    });
  }

  private review(): void {
    const { silent, next } = this.wants.review(this.now());
    this.reviewAt = NEVER;
    this.reviewBy(next);
    for (const [peer, owed] of silent) {
      if (peer.state(Unfinished).count > 0) continue;
      const points = owed < MANY_OWED ? POINTS_FOR_FEW : POINTS_FOR_MANY;
      this.ledger.penalize(peer, points, 'announced messages and did not send them');
    }
  }
}
