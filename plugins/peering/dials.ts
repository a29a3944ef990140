import type { LocalNode, Peer } from '../../src/core.js';
import { isAt, type Target } from './targets.js';

/** A link that lasted this long has worked. One that ends sooner counts as a failed dial. */
export const STABLE_LINK = 30_000;

/** A peer, and the end of the hold on it. */
export interface HeldPeer {
  readonly peer: Peer;
  release(): void;
}

interface Dial {
  readonly target: Target;
  readonly earlyHolds: (() => void)[];
}

/** Peering's dials: a few at a time, in the order asked for, each ending in a hold that can be released. */
export class Dials {
  private readonly running = new Set<Dial>();
  private readonly waiting: (() => void)[] = [];
  private free: number;

  constructor(
    private readonly node: LocalNode,
    readonly limit: number,
  ) {
    this.free = limit;
  }

  get active(): number {
    return this.running.size;
  }

  async connect(target: Target, signal?: AbortSignal): Promise<HeldPeer> {
    const known = this.connected(target);
    if (known) return { peer: known, release: known.hold() };

    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    const dial: Dial = { target, earlyHolds: [] };
    this.running.add(dial);
    try {
      const where = target.addresses.length > 0 ? target.addresses : String(target.id);
      const peer = await this.node.connect(where, { transient: true, signal });
      return { peer, release: peer.hold() };
    } finally {
      for (const release of dial.earlyHolds) release();
      this.running.delete(dial);
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }

  /** The target's peer, if no dial is needed. */
  connected({ id }: Target): Peer | undefined {
    const peer = id === undefined ? undefined : this.node.peers.get(id);
    return peer?.connected ? peer : undefined;
  }

  /** Holds a dialed link from before its admission, so that a broadcast from `peerConnect` reaches it at both ends. */
  admitting(peer: Peer): void {
    for (const { target, earlyHolds } of this.running) {
      const isIt = target.id === undefined ? isAt(target, peer.address) : target.id === peer.id;
      if (isIt) earlyHolds.push(peer.hold());
    }
  }
}
