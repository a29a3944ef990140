import ipaddr from 'ipaddr.js';
import { mayDial, PeerbusError, parseAddress, scopeOf, sourceOf } from '../../src/core.js';
import type { Services } from './services.js';
import { type Rate, TokenBucket } from './token-bucket.js';

/** Dials that one destination gets on hearsay. One that the expected key answers is not counted. */
const DIAL_RATE: Rate = { burst: 16, perSecond: 0.2 };
/** Past this many destinations with dials against them, the one that was dialed longest ago is forgotten. */
const MAX_DESTINATIONS = 1024;
/** Stands for a peer on this node's own network. */
const NEIGHBOUR = 'tcp://10.0.0.1:1';

/** Keeps strangers from aiming this node's dials at its own network, or at a third party in bulk. */
export class DialRules {
  private readonly destinations = new Map<string, TokenBucket>();

  constructor(private readonly services: Pick<Services, 'node' | 'clock'>) {}

  /** Those of the addresses that may be dialed on the word of the peer whose endpoint is `from`. */
  permitted(addresses: readonly string[], from: string): string[] {
    return addresses.filter((address) => mayDial(address, from) || (this.isHome(from) && mayDial(address, NEIGHBOUR)));
  }

  /**
   * Runs `dial` with those of the addresses whose destinations are within their rate.
   * @param proven An address that has answered before, and so is not limited.
   * @param dial Resolves to something that names the address which answered.
   */
  async limit<T extends { readonly address: string }>(
    addresses: readonly string[],
    proven: string | undefined,
    dial: (addresses: string[]) => Promise<T>,
  ): Promise<T> {
    const allowed = addresses.filter((address) => address === proven || this.charge(destinationOf(address)));
    if (allowed.length === 0) {
      const limit = `${DIAL_RATE.burst} dials that nobody answered, and gets one more each ${1 / DIAL_RATE.perSecond} s`;
      throw new PeerbusError('RATE_LIMITED', `The node's host has had ${limit}. Try again later.`);
    }
    const answer = await dial(allowed);
    if (answer.address !== proven && allowed.includes(answer.address)) this.refund(destinationOf(answer.address));
    return answer;
  }

  /** Whether a peer's link comes from the external IP address that this node advertises, so that one NAT hides both. */
  private isHome(endpoint: string): boolean {
    const source = sourceOf(endpoint);
    return source !== undefined && this.services.node.addresses.some((own) => sourceOf(own) === source);
  }

  private charge(destination: string): boolean {
    const { destinations } = this;
    const bucket = destinations.get(destination) ?? new TokenBucket(DIAL_RATE);
    destinations.delete(destination);
    destinations.set(destination, bucket);
    const [oldest = ''] = destinations.keys();
    if (destinations.size > MAX_DESTINATIONS) destinations.delete(oldest);
    return bucket.take(this.services.clock.now());
  }

  private refund(destination: string): void {
    const bucket = this.destinations.get(destination);
    bucket?.giveBack();
    if (bucket?.isFull(this.services.clock.now())) this.destinations.delete(destination);
  }
}

/** The IPv4 /24 or IPv6 /48 of a public address. */
export function subnetOf(address: string): string | undefined {
  const { host } = parseAddress(address);
  if (scopeOf(host) !== 'public') return undefined;
  if (!host.includes(':')) return host.slice(0, host.lastIndexOf('.'));
  return ipaddr.IPv6.parse(host).parts.slice(0, 3).join(':');
}

/** A machine; or on loopback, where all nodes share one, a port. */
function destinationOf(address: string): string {
  return sourceOf(address) ?? address.slice(address.indexOf('@') + 1);
}
