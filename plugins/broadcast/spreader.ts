import type { BroadcastResult, Peer } from '../../src/core.js';
import type { Entry } from './archive.js';
import { type Courier, mayCarry } from './courier.js';
import { type Neighbours, TOP } from './neighbours.js';
import type { Tree } from './tree.js';
import { Duty } from './wire.js';

/** Up to this size a duplicate costs less than the round trip of a pull. */
const SMALL = 1024;

/** Those that a message goes on to, apart from backups. */
interface Audience {
  /** One for each bucket. */
  readonly delegates: Peer[];
  /** Peers outside the tree. */
  readonly others: Peer[];
  readonly dutyOfOthers: Duty;
}

/** Decides who gets a message's payload, and who only hears of it. */
export class Spreader {
  constructor(
    private readonly neighbours: Neighbours,
    private readonly courier: Courier,
  ) {}

  /** Sends this node's own message. All get the payload, since the node may close before they could pull it. */
  launch(entry: Entry): Promise<BroadcastResult>[] {
    const { delegates, others, dutyOfOthers } = this.audience(entry, undefined);
    const sends: Promise<BroadcastResult>[] = [];
    if (delegates.length > 0) sends.push(this.courier.carry(entry, Duty.SUBTREE, delegates));
    if (others.length > 0) sends.push(this.courier.carry(entry, dutyOfOthers, others));
    return sends;
  }

  /**
   * Passes a message on, as far as `entry.height` is above what has been covered.
   * @param offCourse Whether it came other than down the tree, so that those below may well have it already.
   */
  forward(entry: Entry, from: Peer, offCourse: boolean): void {
    if (entry.covered !== undefined && entry.height <= entry.covered) return;
    const { courier } = this;
    const { delegates, others, dutyOfOthers } = this.audience(entry, from);
    if (offCourse && entry.body.length > SMALL) for (const peer of delegates) courier.offer(entry, Duty.SUBTREE, peer);
    else courier.forward(entry, Duty.SUBTREE, delegates);

    if (this.neighbours.tree) for (const peer of others) courier.offer(entry, dutyOfOthers, peer);
    else courier.forward(entry, dutyOfOthers, others);
  }

  /** It also tells the backups, and marks the entry as covered. */
  private audience(entry: Entry, from: Peer | undefined): Audience {
    const { tree, all, followers } = this.neighbours;
    const { height, covered } = entry;
    const lacks = (peer: Peer): boolean => peer !== from && peer.id !== entry.letter.author && mayCarry(peer, entry);
    entry.covered = height;

    if (!tree?.isGrown) {
      // With no tree to cover the height, the duty is handed on to every link.
      const dutyOfOthers = height === TOP ? Duty.ALL : height > 0 ? Duty.SUBTREE : Duty.NONE;
      const isNews = covered === undefined || height === TOP;
      return { delegates: [], others: isNews ? [...all.keys()].filter(lacks) : [], dutyOfOthers };
    }
    const delegates = this.descend(tree, entry, covered ?? 0, lacks);
    const others: Peer[] = [];
    if (covered === undefined) {
      for (const peer of followers) if (lacks(peer) && !delegates.includes(peer)) others.push(peer);
    }
    return { delegates, others, dutyOfOthers: Duty.NONE };
  }

  private descend(tree: Tree, entry: Entry, lowest: number, lacks: (peer: Peer) => boolean): Peer[] {
    const delegates: Peer[] = [];
    for (const { height, peers } of tree.boughs) {
      if (height >= entry.height || height < lowest) continue;
      const before = delegates.length;
      for (const peer of peers) {
        if (!lacks(peer)) continue;
        if (delegates.length === before) delegates.push(peer);
        else this.courier.backUp(entry, Duty.SUBTREE, peer);
      }
    }
    return delegates;
  }
}
