import { Clock, type DisconnectReason, inject, LocalNode, type Peer, Random, type Timer } from '../../src/core.js';
import { Kademlia, type NodeRecord } from '../kademlia/index.js';
import { PROTOCOL } from './wire.js';

/** A table with fewer entries may be no more than the links that someone made by hand, which form no tree. */
const MIN_TABLE_SIZE = 12;
/** How long a node whose link failed is left alone. It doubles with each failure in a row. */
const MIN_REST = 2000;
const MAX_REST = 60_000;
/** The rest of a node that is alive, but is busy or does not broadcast. No sign of life ends it. */
const LONG_REST = 10 * 60_000;
/** A busy peer is let go without a replacement only if its bucket keeps this many links. */
const MIN_BRANCHES = 2;
const NODE_ID = /^[0-9a-f]{64}$/;

/** A node that was picked for a bucket. */
interface Branch {
  readonly id: string;
  readonly height: number;
  /** Once it is linked. */
  peer: Peer | undefined;
  release: (() => void) | undefined;
  linkedAt: number;
  /** Whether its peer has asked to be let go. */
  isBusy: boolean;
}

/** A table entry that is not to be picked for now. */
interface Rest {
  readonly until: number;
  readonly length: number;
}

/** A peer's bucket, worked out once. */
class Place {
  height: number | undefined;
}

/** One bucket's links. The first is its delegate. */
export interface Bough {
  readonly height: number;
  readonly peers: readonly Peer[];
}

/** Holds β links for each bucket of the Kademlia table, picked uniformly among its entries. */
export class Tree {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly kademlia = inject(Kademlia);
  private readonly table = this.kademlia.table;
  private readonly buckets = new Map<number, Branch[]>();
  private readonly linked = new Map<Peer, Branch>();
  /** By id. Each is of a table entry, and goes with it. */
  private readonly rests = new Map<string, Rest>();
  private readonly retries = new Map<number, Timer>();
  private readonly dials = new Set<Promise<void>>();
  private cachedBoughs: Bough[] | undefined;

  /** @param onChange Called when the links, or the size of the table, may have changed. */
  constructor(
    private readonly beta: number,
    private readonly onChange: () => void,
  ) {}

  /** The buckets that have a link, highest first: the largest subtree has the longest way to go. */
  get boughs(): readonly Bough[] {
    this.cachedBoughs ??= [...this.buckets]
      .map(([height, branches]) => ({ height, peers: branches.flatMap(({ peer }) => peer ?? []) }))
      .filter(({ peers }) => peers.length > 0)
      .sort((a, b) => b.height - a.height);
    return this.cachedBoughs;
  }

  /** Whether messages can be sent down it. */
  get isGrown(): boolean {
    return this.table.size >= MIN_TABLE_SIZE && this.boughs.length > 0;
  }

  /** Resolves when `isDone` holds after a dial, or when all the dials that are now in progress have ended. */
  async awaitDials(isDone: () => boolean): Promise<void> {
    for (let left = [...this.dials]; left.length > 0 && !isDone(); left = left.filter((dial) => this.dials.has(dial))) {
      await Promise.race(left);
    }
  }

  start(): void {
    const { table } = this;
    table.events.on('add', (record) => this.added(record));
    table.events.on('update', ({ id }) => this.wake(id));
    table.events.on('remove', ({ id }) => this.removed(id));
    for (const { id } of table.entries()) this.fill(this.table.heightOf(id));
  }

  /** The bucket that a peer falls in. One with another protocol's id has nothing below it. */
  heightOf(peer: Peer): number {
    const place = peer.state(Place);
    place.height ??= NODE_ID.test(peer.id) ? this.table.heightOf(peer.id) : 0;
    return place.height;
  }

  /** A node has shown a sign of life, so it need not rest any longer. */
  wake(id: string): void {
    const rest = this.rests.get(id);
    if (!rest || rest.length === LONG_REST) return;
    this.rests.set(id, { until: 0, length: rest.length });
    this.fill(this.table.heightOf(id));
  }

  /** The link to a peer has ended. */
  lost(peer: Peer, { code }: DisconnectReason): void {
    const branch = this.linked.get(peer);
    if (!branch) return;
    if (code === 'TOO_MANY_PEERS') this.fail(branch, this.restOfFull(branch));
    else this.fail(branch, this.clock.now() - branch.linkedAt > MAX_REST ? MIN_REST : undefined);
  }

  /**
   * A peer has too many links. Another takes its place, if the bucket has one. If not, the place stays empty as long as
   * the bucket keeps a delegate and a spare: a seed is in every young table, and would else fill up and turn joiners away.
   */
  relieve(peer: Peer): void {
    const branch = this.linked.get(peer);
    if (!branch) return;
    branch.isBusy = true;
    const others = this.buckets.get(branch.height)?.filter((other) => other !== branch && other.peer) ?? [];
    if (others.length >= MIN_BRANCHES || this.candidates(branch.height, false).length > 0) this.fail(branch, LONG_REST);
  }

  /** A peer had to pull, so its bucket's delegate has failed it. It becomes the delegate. */
  promote(peer: Peer): void {
    const branch = this.linked.get(peer);
    const branches = branch && this.buckets.get(branch.height);
    if (!branch || !branches || branches[0] === branch) return;
    branches.unshift(...branches.splice(branches.indexOf(branch), 1));
    this.cachedBoughs = undefined;
  }

  /** Reservoir sampling: the seed is the first entry of every table, and must end up no likelier than the last. */
  private added(record: NodeRecord): void {
    const height = this.table.heightOf(record.id);
    const branches = this.buckets.get(height) ?? [];
    const isPicked = branches.some(({ id }) => id === record.id);
    if (branches.length >= this.beta && !isPicked) {
      const place = this.random.int(this.table.bucket(height).length);
      const displaced = branches[place];
      if (displaced) {
        this.cut(displaced);
        this.pick(record, height, place);
      }
    }
    this.fill(height);
    this.onChange();
  }

  private removed(id: string): void {
    const height = this.table.heightOf(id);
    const branch = this.buckets.get(height)?.find((each) => each.id === id);
    if (branch) this.cut(branch);
    this.rests.delete(id);
    this.fill(height);
    this.onChange();
  }

  private fill(height: number): void {
    this.retries.get(height)?.cancel();
    this.retries.delete(height);
    if (this.node.signal.aborted) return;
    const missing = (): number => this.beta - (this.buckets.get(height)?.length ?? 0);
    if (missing() <= 0) return;
    // A suspect comes last, but it does come: its dial is how this node learns soonest that an outage is over.
    for (const suspect of [false, true]) {
      for (const record of this.random.sample(this.candidates(height, suspect), missing())) this.pick(record, height);
    }
    if (missing() <= 0) return;

    const now = this.clock.now();
    const ends = this.table.bucket(height).map(({ id }) => this.rests.get(id)?.until ?? now);
    const soonest = Math.min(...ends.filter((until) => until > now));
    if (!Number.isFinite(soonest)) return;
    const retry = this.clock.after(soonest - now + 1, () => this.fill(height));
    this.retries.set(height, retry);
  }

  /** The entries of a bucket that could be picked now: either its suspects, or the others. */
  private candidates(height: number, suspect: boolean): NodeRecord[] {
    const now = this.clock.now();
    const branches = this.buckets.get(height) ?? [];
    return this.kademlia.table
      .bucket(height)
      .filter(({ id }) => this.table.isSuspect(id) === suspect)
      .filter(({ id }) => (this.rests.get(id)?.until ?? now) <= now && !branches.some((branch) => branch.id === id));
  }

  private pick(record: NodeRecord, height: number, place = this.beta): void {
    const branch: Branch = { id: record.id, height, peer: undefined, release: undefined, linkedAt: 0, isBusy: false };
    const branches = this.buckets.get(height) ?? [];
    this.buckets.set(height, branches);
    branches.splice(place, 0, branch);

    const peer = this.node.peers.get(record.id);
    if (peer?.connected && peer.supports(PROTOCOL)) {
      this.attach(branch, peer);
      return;
    }
    const dial = this.kademlia
      .connect(record)
      .then(
        (dialed) => (dialed.supports(PROTOCOL) ? this.attach(branch, dialed) : this.fail(branch, LONG_REST)),
        () => this.fail(branch),
      )
      .finally(() => this.dials.delete(dial));
    this.dials.add(dial);
  }

  private attach(branch: Branch, peer: Peer): void {
    if (!this.has(branch)) return;
    if (!peer.connected) {
      this.fail(branch);
      return;
    }
    this.linked.set(peer, branch);
    branch.peer = peer;
    branch.linkedAt = this.clock.now();
    branch.release = peer.hold();
    this.cachedBoughs = undefined;
    this.onChange();
    const busy = this.buckets.get(branch.height)?.find(({ isBusy }) => isBusy);
    if (busy?.peer) this.relieve(busy.peer);
  }

  /** Rests the node, for `length` or else for twice as long as last time, and picks another. */
  private fail(branch: Branch, length?: number): void {
    if (!this.has(branch)) return;
    const rest = length ?? Math.min(MAX_REST, 2 * (this.rests.get(branch.id)?.length ?? MIN_REST / 2));
    this.rests.set(branch.id, { until: this.clock.now() + rest * (1 - this.random.float() / 2), length: rest });
    this.cut(branch);
    this.fill(branch.height);
  }

  /** A seed would be dialed again by everyone whom it had evicted, and soon do nothing else. */
  private restOfFull(branch: Branch): number | undefined {
    const others = (this.buckets.get(branch.height)?.length ?? 1) - 1;
    if (others >= MIN_BRANCHES) return LONG_REST;
    return others > 0 ? MAX_REST : undefined;
  }

  private cut(branch: Branch): void {
    const { height } = branch;
    const others = this.buckets.get(height)?.filter((other) => other !== branch) ?? [];
    if (others.length > 0) this.buckets.set(height, others);
    else this.buckets.delete(height);
    if (branch.peer) this.linked.delete(branch.peer);
    branch.release?.();
    this.cachedBoughs = undefined;
    this.onChange();
  }

  private has(branch: Branch): boolean {
    return this.buckets.get(branch.height)?.includes(branch) ?? false;
  }
}
