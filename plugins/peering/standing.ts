import { type Peer, parseAddress } from '../../src/core.js';
import { subnetOf } from '../primitives/index.js';
import { ipOf } from './ip-filter.js';

/** Where a link comes from. A relayed one comes from nowhere. */
export function ipOfPeer({ features, endpoint }: Peer): ReturnType<typeof ipOf> {
  return features.relayed ? undefined : ipOf(parseAddress(endpoint).host);
}

/** What is noted of a peer, since a full node weighs all of its peers for each caller. */
export class Standing {
  readonly inbound: boolean;
  /** `null` until the peer first comes up for eviction, and again when it has moved. */
  private knownSubnet: string | undefined | null = null;

  constructor(
    private readonly peer: Peer,
    readonly admittedAt: number,
  ) {
    this.inbound = peer.direction === 'inbound';
  }

  get subnet(): string | undefined {
    if (this.knownSubnet === null) {
      const ip = ipOfPeer(this.peer);
      this.knownSubnet = ip && subnetOf(ip.toString());
    }
    return this.knownSubnet;
  }

  moved(): void {
    this.knownSubnet = null;
  }
}
