import { mayDial, type Peer } from '../../src/core.js';
import { RecentMap } from '../primitives/index.js';

/** Past this many, the node noted longest ago is forgotten. */
const MAX_NODES = 1024;
const MAX_ADDRESSES = 8;

/** Where nodes were last reached, so that an entry for one that is down can be stored with its addresses. */
export class Routes {
  private readonly byId = new RecentMap<string, readonly string[]>(MAX_NODES);

  get(id: string): readonly string[] {
    return this.byId.get(id) ?? [];
  }

  /** Puts these in front of the node's other addresses. */
  note(id: string, addresses: readonly string[]): void {
    if (addresses.length === 0) return;
    const merged = [...new Set([...addresses, ...this.get(id)])].slice(0, MAX_ADDRESSES);
    this.byId.set(id, merged);
  }

  notePeer({ id, direction, address, addresses, endpoint }: Peer): void {
    const claimed = addresses.filter((claim) => mayDial(claim, endpoint));
    this.note(id, direction === 'outbound' ? [address, ...claimed] : claimed);
  }
}
