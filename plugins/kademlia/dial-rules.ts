import { formatAddress, mayDial, PeerbusError, type Rate, sourceOf, TokenBucket } from '../../src/core.js';
import { RecentMap } from '../primitives/index.js';
import type { Services } from './services.js';

/** Dials that one destination gets on hearsay. One that the expected key answers is not counted. */
const DIAL_RATE: Rate = { burst: 16, perSecond: 0.2 };
/** Past this many destinations with dials against them, the one that was dialed longest ago is forgotten. */
const MAX_DESTINATIONS = 1024;
/** Stands for a peer on this node's own network. */
const NEIGHBOUR = 'tcp://10.0.0.1:1';

/** Keeps strangers from aiming this node's dials at its own network, or at a third party in bulk. */
export class DialRules {
  private readonly destinations = new RecentMap<string, TokenBucket>(MAX_DESTINATIONS);
  /** The addresses that are being tried on hearsay, and whether each has in fact been dialed. */
  private readonly trying = new Map<string, { charged: boolean }>();

  constructor(private readonly services: Pick<Services, 'node' | 'clock' | 'seams'>) {
    // A node's later addresses are dialed only if the first are slow or fail, and only a doorkeeper learns of that.
    services.seams.addDoorkeeper({
      mayDial: (address) => {
        const text = formatAddress(address);
        const attempt = this.trying.get(text);
        if (attempt && !attempt.charged) attempt.charged = this.charge(destinationOf(text));
        return attempt?.charged ?? true;
      },
    });
  }

  /** Whether an address may be dialed on the word of the peer whose endpoint is `from`. */
  permits(address: string, from: string): boolean {
    return mayDial(address, from) || (this.isHome(from) && mayDial(address, NEIGHBOUR));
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
    const allowed = addresses.filter((address) => address === proven || !this.isExhausted(address));
    if (allowed.length === 0) {
      const limit = `${DIAL_RATE.burst} dials that nobody answered, and gets one more each ${1 / DIAL_RATE.perSecond} s`;
      throw new PeerbusError('RATE_LIMITED', `The node's host has had ${limit}. Try again later.`);
    }
    const mine = allowed.filter((address) => address !== proven && !this.trying.has(address));
    for (const address of mine) this.trying.set(address, { charged: false });
    try {
      const answer = await dial(allowed);
      const { address } = answer;
      if (mine.includes(address) && this.trying.get(address)?.charged) this.refund(destinationOf(address));
      return answer;
    } finally {
      for (const address of mine) this.trying.delete(address);
    }
  }

  private isExhausted(address: string): boolean {
    return (this.destinations.get(destinationOf(address))?.level ?? 1) < 1;
  }

  /** Whether a peer's link comes from the external IP address that this node advertises, so that one NAT hides both. */
  private isHome(endpoint: string): boolean {
    const source = sourceOf(endpoint);
    return source !== undefined && this.services.node.addresses.some((own) => sourceOf(own) === source);
  }

  private charge(destination: string): boolean {
    const { destinations } = this;
    const bucket = destinations.get(destination) ?? new TokenBucket(this.services.clock, DIAL_RATE);
    destinations.set(destination, bucket);
    return bucket.tryTake();
  }

  private refund(destination: string): void {
    const bucket = this.destinations.get(destination);
    bucket?.give();
    if (bucket?.isFull) this.destinations.delete(destination);
  }
}

/** A machine; or on loopback, where all nodes share one, a port. */
function destinationOf(address: string): string {
  return sourceOf(address) ?? address.slice(address.indexOf('@') + 1);
}
