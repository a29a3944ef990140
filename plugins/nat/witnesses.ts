import { type Peer, sourceOf } from '../../src/core.js';
import { publicPlaceOf } from './places.js';
import type { Services } from './services.js';
import { NAME } from './wire.js';

/** A peer that sees this node from the internet. One on the same network would get past the NAT, and prove nothing. */
export interface Witness {
  readonly peer: Peer;
  /** Its own IP address. */
  readonly host: string;
  /** That address or its IPv6 /64. Keys cost nothing, so each source has one voice. */
  readonly source: string;
}

export function witnessOf(peer: Peer): Witness | undefined {
  const host = peer.connected && peer.supports(NAME) ? publicPlaceOf(peer)?.host : undefined;
  const source = host && sourceOf(peer.endpoint);
  return host && source ? { peer, host, source } : undefined;
}

/** One for each source, in random order. Those that this node dialed come first, as nobody can push in among them. */
export function witnessesOf({ node, random }: Pick<Services, 'node' | 'random'>): Witness[] {
  const rank = ({ direction }: Peer): number => (direction === 'outbound' ? 0 : 1);
  const bySource = new Map<string, Witness>();
  for (const peer of random.sample(node.peers.values()).sort((a, b) => rank(a) - rank(b))) {
    const witness = witnessOf(peer);
    if (witness && !bySource.has(witness.source)) bySource.set(witness.source, witness);
  }
  return [...bySource.values()];
}
