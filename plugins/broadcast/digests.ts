import { Clock, inject, Random, type Timer } from '../../src/core.js';
import type { Archive } from './archive.js';
import { announce, mayCarry, mention } from './courier.js';
import type { Neighbour, Neighbours } from './neighbours.js';
import { Duty, Kind, MAX_IDS } from './wire.js';

/** Each round serves at least this many links, and enough to serve all within `ROUNDS`. */
const MIN_LINKS = 3;
const ROUNDS = 16;

/** Tells each link in turn of the recent messages, once each. With none in the archive, not even a timer runs. */
export class Digests {
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private timer: Timer | undefined;

  constructor(
    private readonly archive: Archive,
    private readonly neighbours: Neighbours,
    private readonly interval: number,
  ) {}

  /** The archive has a new message. */
  wake(): void {
    this.timer ??= this.clock.after(this.interval, () => {
      this.timer = undefined;
      this.round();
    });
  }

  private round(): void {
    const { archive } = this;
    const { all } = this.neighbours;
    const now = this.clock.now();
    archive.sweep(now);
    if (archive.isEmpty) return;
    this.wake();

    const behind = [...all.values()].filter(({ cursor }) => cursor < archive.end);
    // Shuffled, or else every node would serve its oldest links first, and those lead to the same few nodes.
    const queue = this.random.sample(behind).sort((a, b) => a.cursor - b.cursor);
    const share = Math.max(MIN_LINKS, Math.ceil(all.size / ROUNDS));
    // New links have a share of their own, so that a peer that keeps reconnecting cannot starve the old ones.
    const fresh = queue.filter(({ cursor }) => cursor === 0).slice(0, share);
    const old = queue.filter(({ cursor }) => cursor > 0).slice(0, share);
    for (const neighbour of [...fresh, ...old]) this.send(neighbour, now);
  }

  private send(neighbour: Neighbour, now: number): void {
    const { peer, cursor } = neighbour;
    // A node that lacks a message may not be alone in that, so it takes on the buckets below this node's.
    const mentions = this.archive
      .since(cursor, MAX_IDS, now)
      .filter((entry) => mayCarry(peer, entry))
      .map((entry) => mention(entry, Duty.SUBTREE, now - entry.arrivedAt));
    neighbour.cursor = this.archive.end;
    if (mentions.length > 0) announce(peer, Kind.DIGEST, mentions);
  }
}
