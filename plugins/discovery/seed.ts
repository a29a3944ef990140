import { PeerbusError, parseAddress, scopeOf } from '../../src/core.js';
import { type NodeList, parseTargets, type Target } from '../peering/index.js';
import { exchangeWith } from './exchange.js';
import type { Services } from './services.js';

/** How a visit fails at a node that is there, but has no room for another handshake or peer. */
const TURNED_AWAY = ['REFUSED', 'PEER_CLOSED', 'CONNECTION_LOST'];

/** A node to join through, and how the last visit to it went. */
export class Seed {
  /** The id that it was given, or else the one that last answered. */
  id: string | undefined;
  failure: PeerbusError | undefined;
  /** When it was last known to be part of this node's network. */
  seenAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly services: Services,
    readonly target: Target,
  ) {
    this.id = target.id;
  }

  /** One list often serves all the nodes that it names. An address with no id shows this only once it is dialed. */
  get isSelf(): boolean {
    return this.id === this.services.node.id;
  }

  /** A name that has led to this node may stand for several, as that of a cluster does. */
  get mayBeOther(): boolean {
    const { id, addresses } = this.target;
    return !this.isSelf || (id === undefined && addresses.some((each) => scopeOf(parseAddress(each).host) === 'name'));
  }

  get isBusy(): boolean {
    const { failure } = this;
    return [failure, failure?.cause].some((error) => TURNED_AWAY.includes(Object(error).code));
  }

  /** Resolves to whether it answered and is of use. Never rejects. */
  async visit(): Promise<boolean> {
    const { node, clock, kademlia, peering } = this.services;
    try {
      this.id = (await kademlia.add(this.target.addresses)).id;
      this.failure = undefined;
      this.seenAt = clock.now();
      return true;
    } catch (thrown) {
      // `add` fails with nothing else.
      const error = thrown as PeerbusError;
      if (this.target.id === undefined) this.id = error.peer ?? this.id;
      this.failure = this.isSelf ? undefined : error;
      // A seed behind a forwarded port may not know its own address. It cannot be in a table, but it knows who can.
      const peer = error.code === 'UNREACHABLE' ? node.peers.get(String(error.peer)) : undefined;
      if (peer) await exchangeWith(this.services, peer);
      if (peer && kademlia.table.size === 0) peering.keep(peer);
      return false;
    }
  }
}

/** Throws `BAD_ADDRESS` for an entry that cannot be dialed. */
export function parseSeeds(services: Services, list: NodeList): Seed[] {
  return parseTargets(list).map((target) => {
    if (target.addresses.length > 0) return new Seed(services, target);
    // It is not shown, since it could be a secret key in the wrong place.
    const problem = 'One of the seeds is a bare id, which cannot be looked up before the node has joined';
    throw new PeerbusError('BAD_ADDRESS', `${problem}. Give an address, like 'tcp://ID@host:4001'.`);
  });
}
