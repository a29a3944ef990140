import { type Peer, parseAddress } from '../../src/core.js';
import { subnetOf } from '../primitives/index.js';
import { ipOf } from './ip-filter.js';

/** Where a link comes from. A relayed one has neither. */
interface Whereabouts {
  readonly ip: ReturnType<typeof ipOf>;
  readonly subnet: string | undefined;
}

/** What is noted of a peer, since a full node weighs all of its peers for each caller. */
export class Standing {
  readonly inbound: boolean;
  admittedAt: number | undefined;
  private known: Whereabouts | undefined;

  constructor(private readonly peer: Peer) {
    this.inbound = peer.direction === 'inbound';
  }

  /** Worked out only for a peer that comes up for eviction, or is checked against the lists. */
  get whereabouts(): Whereabouts {
    if (this.known) return this.known;
    const { features, endpoint } = this.peer;
    const ip = features.relayed ? undefined : ipOf(parseAddress(endpoint).host);
    this.known = { ip, subnet: ip && subnetOf(ip.toString()) };
    return this.known;
  }

  moved(): void {
    this.known = undefined;
  }
}
