import type { Timer } from '../../src/core.js';
import { isSuspect, type Slot } from './k-buckets.js';
import type { Membership } from './membership.js';
import type { Services } from './services.js';
import type { Member } from './table.js';

/** One suspect is tried in about this time, so that the dead cost little however many there are. */
const TICK = 20_000;
/** A suspect waits for this share of the time that it has been silent, up to a limit. */
const WAIT_SHARE = 1 / 16;
const MAX_WAIT = 30 * 60_000;
/** After this long a suspect is dropped, if others have answered meanwhile. */
const GIVE_UP_AFTER = 24 * 3_600_000;

/** Tries the entries that have failed again, which is how a table outlives an outage or a partition. */
export class Suspects {
  private timer: Timer | undefined;
  private readonly trying = new Set<Slot<Member>>();

  constructor(
    private readonly services: Services,
    private readonly membership: Membership,
  ) {
    membership.health.on('suspect', () => this.schedule());
    // If one is back, others may be. Each that answers brings on two more, so a healed table recovers in seconds.
    membership.health.on('recover', () => Promise.all([this.tryNext(0), this.tryNext(0)]));
  }

  private schedule(): void {
    const { clock, random } = this.services;
    this.timer ??= clock.after(TICK * (0.5 + random.float()), () => {
      this.timer = undefined;
      if (this.membership.buckets.all().some(isSuspect)) this.schedule();
      return this.tryNext(WAIT_SHARE);
    });
  }

  /** Tries the suspect that failed longest ago, of those that have waited for their share. */
  private async tryNext(share: number): Promise<void> {
    const now = this.services.clock.now();
    const { buckets } = this.membership;
    let next: Slot<Member> | undefined;
    for (const slot of buckets.all()) {
      const { failedAt, heardAt } = slot;
      if (failedAt === undefined || this.trying.has(slot)) continue;
      const due = now - failedAt >= Math.min(MAX_WAIT, (now - heardAt) * share);
      if (due && failedAt < (next?.failedAt ?? Number.POSITIVE_INFINITY)) next = slot;
    }
    if (!next) return;

    const { entry, heardAt } = next;
    this.trying.add(next);
    await this.membership.visit(entry);
    this.trying.delete(next);
    if (buckets.get(entry.id) !== next || !isSuspect(next)) return;
    next.failedAt = this.services.clock.now();
    if (buckets.all().some((other) => other.heardAt - heardAt > GIVE_UP_AFTER)) this.membership.remove(entry.id);
  }
}
