import {
  Clock,
  inject,
  LocalNode,
  Logger,
  type Peer,
  PeerbusError,
  Plugins,
  parseId,
  plugin,
  Random,
  type Timer,
} from '../../src/core.js';
import { Peering } from '../peering/index.js';
import { Backoff } from '../primitives/index.js';

const FIRST_REDIAL = 250;
const LAST_REDIAL = 10_000;
/** With `Peering`, a full node evicts these links last. */
const RATING = 1000;

/** A node that someone wants a link to. */
interface Kept {
  readonly id: string;
  /** The addresses that each of its users gave. */
  readonly users: Set<{ readonly addresses: readonly string[] }>;
  readonly backoff: Backoff;
  readonly ended: AbortController;
  retry: Timer | undefined;
  hold: { readonly peer: Peer; readonly since: number; release(): void } | undefined;
  dialing: boolean;
}

/** Holds a link to each node that any plugin wants, and dials again whenever that is down. */
@plugin()
export class LinkKeeper {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly log = inject(Logger);
  private readonly plugins = inject(Plugins);
  private readonly kept = new Map<string, Kept>();
  private started = false;

  /** Keeps a link until the returned function is called. With no addresses, the node's resolvers are asked. */
  keep(nodeId: string, addresses: readonly string[] = []): () => void {
    // An id from an address may be shorter than one that stands alone.
    const id = parseId(String(nodeId)) ?? nodeId;
    if (!/^[0-9a-f]+$/.test(id) || id === this.node.id) {
      throw new PeerbusError('BAD_ADDRESS', "keep() takes another node's id, and then its addresses.");
    }
    const kept = this.kept.get(id) ?? this.begin(id);
    const user = { addresses };
    kept.users.add(user);
    this.dial(kept);
    return () => {
      if (!kept.users.delete(user) || kept.users.size > 0) return;
      this.kept.delete(id);
      kept.ended.abort();
      kept.retry?.cancel();
      kept.hold?.release();
    };
  }

  ready(): void {
    this.plugins.find(Peering)?.addRating(({ id }) => (this.kept.has(id) ? RATING : 0));
    this.started = true;
    for (const kept of this.kept.values()) this.dial(kept);
  }

  peerConnect(peer: Peer): void {
    const kept = this.kept.get(peer.id);
    if (!kept || kept.hold?.peer === peer) return;
    kept.retry?.cancel();
    kept.hold = { peer, since: this.clock.now(), release: peer.hold() };
  }

  peerDisconnect(peer: Peer): void {
    const kept = this.kept.get(peer.id);
    if (kept?.hold?.peer !== peer) return;
    // A peer that admits and then drops this node at once must not be dialed in a tight loop.
    if (this.clock.now() - kept.hold.since >= LAST_REDIAL) kept.backoff.reset();
    kept.hold = undefined;
    this.dialLater(kept);
  }

  private begin(id: string): Kept {
    const backoff = new Backoff(this.random, FIRST_REDIAL, LAST_REDIAL);
    const idle = { retry: undefined, hold: undefined, dialing: false };
    const kept: Kept = { id, users: new Set(), backoff, ended: new AbortController(), ...idle };
    this.kept.set(id, kept);
    const peer = this.node.peers.get(id);
    if (peer) this.peerConnect(peer);
    return kept;
  }

  private async dial(kept: Kept): Promise<void> {
    if (!this.started || kept.hold || kept.dialing) return;
    const { id, users, ended } = kept;
    const options = { transient: true, signal: ended.signal };
    const addresses = [...new Set([...users].flatMap((user) => user.addresses))];
    kept.retry?.cancel();
    kept.dialing = true;
    // A node that has moved may still be found by its id.
    for (const target of addresses.length > 0 ? [addresses, id] : [id]) {
      if (kept.hold || ended.signal.aborted) break;
      await this.node
        .connect(target, options)
        .catch(({ code }) => this.log.debug({ peer: id, code }, 'A dial failed.'));
    }
    kept.dialing = false;
    this.dialLater(kept);
  }

  private dialLater(kept: Kept): void {
    if (kept.hold || kept.ended.signal.aborted || this.node.signal.aborted) return;
    kept.retry?.cancel();
    kept.retry = this.clock.after(kept.backoff.next(), () => this.dial(kept));
  }
}
