import { Clock, inject, type Peer, type Timer } from '../../src/core.js';
import { post } from './courier.js';
import { Tree } from './tree.js';
import { Duty, encodeStatus, PROTOCOL, type Status, StatusType } from './wire.js';

/** Above every bucket. */
export const TOP = 256;

/** Links come and go while a node joins, so statuses wait this long for that to settle. */
const STATUS_DELAY = 1000;
/** A node counts on the tree to reach it once this many have picked it. */
const MIN_PICKERS = 2;
/** A node that nobody has picked takes offers from this many of its own picks. */
const FEEDERS = 6;
/** A node is busy once those that picked it are this many times its own picks, and at least `MIN_BUSY`. */
const BUSY_RATIO = 2;
const MIN_BUSY = 32;

const UNSAID: Status = { picked: false, quiet: false, busy: false };

/** A held link to a peer that broadcasts. */
export interface Neighbour {
  readonly peer: Peer;
  readonly statuses: Statuses;
  /** Whether it picked this node when too many others had. */
  surplus: boolean;
  /** The number in the archive up to which it has had digests. */
  cursor: number;
}

/** What each end last said. It outlasts a pause in the holding of the link, as the peer expects. */
class Statuses {
  theirs = UNSAID;
  ours = UNSAID;
}

/** The links that messages travel on, and what their two ends have told each other. */
export class Neighbours {
  /** Absent in flooding mode. */
  readonly tree: Tree | undefined;
  readonly all = new Map<Peer, Neighbour>();
  /** Those that have not said that messages reach them by other ways. */
  readonly followers = new Set<Peer>();

  private readonly clock = inject(Clock);
  /** Those that have said that they picked this node. */
  private readonly pickers = new Set<Peer>();
  /** Those that have come, or whose `surplus` has changed, since the last review. */
  private readonly changed = new Set<Peer>();
  /** The picks at the last review, if that told everyone to be quiet. */
  private quietPicks: readonly Peer[] | undefined;
  private timer: Timer | undefined;

  /** @param beta The links for each bucket. Without it there is no tree, and no Kademlia. */
  constructor(beta: number | undefined) {
    this.tree = beta === undefined ? undefined : new Tree(beta, () => this.reviewSoon());
  }

  /** Call it when a peer has come or gone, or its link has begun or ceased to be held. */
  update(peer: Peer): void {
    if (!peer.connected || !peer.held) {
      if (!this.all.delete(peer)) return;
      this.followers.delete(peer);
      this.pickers.delete(peer);
      this.changed.delete(peer);
    } else if (peer.supports(PROTOCOL) && !this.all.has(peer)) {
      const statuses = peer.state(Statuses);
      this.all.set(peer, { peer, statuses, surplus: false, cursor: 0 });
      this.changed.add(peer);
      const { quiet, picked } = statuses.theirs;
      if (!quiet) this.followers.add(peer);
      if (picked) this.pickers.add(peer);
    }
    this.reviewSoon();
  }

  hear(peer: Peer, status: Status): void {
    const statuses = peer.state(Statuses);
    const neighbour = this.all.get(peer);
    if (neighbour && status.picked !== statuses.theirs.picked) {
      neighbour.surplus = status.picked && this.isBusy();
      this.changed.add(peer);
    }
    statuses.theirs = status;
    if (neighbour && !status.quiet) this.followers.add(peer);
    else this.followers.delete(peer);
    if (neighbour && status.picked) this.pickers.add(peer);
    else this.pickers.delete(peer);
    if (status.busy) this.tree?.relieve(peer);
    this.reviewSoon();
  }

  /** The height below which a duty from `peer` puts the buckets in this node's care. */
  heightOf(duty: Duty, peer: Peer): number {
    if (duty === Duty.SUBTREE) return this.tree?.heightOf(peer) ?? 1;
    return duty === Duty.ALL ? TOP : 0;
  }

  private get picks(): Peer[] {
    return this.tree?.boughs.flatMap(({ peers }) => peers) ?? [];
  }

  private isBusy(): boolean {
    return this.pickers.size >= MIN_BUSY && this.pickers.size >= BUSY_RATIO * this.picks.length;
  }

  /** Without a tree there is nothing to say. */
  private reviewSoon(): void {
    if (!this.tree) return;
    this.timer ??= this.clock.after(STATUS_DELAY, () => {
      this.timer = undefined;
      this.review();
    });
  }

  private review(): void {
    const { picks } = this;
    const isGrown = this.tree?.isGrown ?? false;
    const isReached = this.pickers.size >= MIN_PICKERS;
    const isQuiet = isGrown && isReached;
    const due = isQuiet && this.quietPicks ? this.changedSince(this.quietPicks, picks) : this.all.keys();
    this.quietPicks = isQuiet ? picks : undefined;
    this.changed.clear();
    for (const peer of due) {
      const neighbour = this.all.get(peer);
      if (!neighbour) continue;
      const { statuses, surplus } = neighbour;
      const place = picks.indexOf(peer);
      const status = { picked: place >= 0, quiet: isGrown && (isReached || place >= FEEDERS), busy: surplus };
      const { ours } = statuses;
      if (ours.picked === status.picked && ours.quiet === status.quiet && ours.busy === status.busy) continue;
      statuses.ours = status;
      post(peer, StatusType, encodeStatus(status));
    }
  }

  /** A node that is well placed has nothing new to say to the others, who may be hundreds. */
  private changedSince(before: readonly Peer[], picks: readonly Peer[]): Peer[] {
    const gone = before.filter((peer) => !picks.includes(peer));
    return [...this.changed, ...gone, ...picks.filter((peer) => !before.includes(peer))];
  }
}
