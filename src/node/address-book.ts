import { mayDial } from '../identity/ip.js';
import type { Peer } from './peer.js';
import type { Resolver } from './seams.js';

/** Past this many nodes, the one seen longest ago is forgotten. */
const MAX_NODES = 1024;
const MAX_ADDRESSES = 8;

/** Remembers where past peers could be dialed, so that `connect(id)` finds them again. */
export class AddressBook implements Resolver {
  private readonly entries = new Map<string, readonly string[]>();

  /** An address that was dialed is known to work. The peer's own claims count only if they are safe to dial. */
  remember({ id, address, addresses, direction }: Peer): void {
    const dialed = direction === 'outbound' ? [address] : [];
    const before = this.resolve(id);
    const claimed = addresses.filter((claim) => before.includes(claim) || mayDial(claim, address));
    const known = new Set([...dialed, ...claimed, ...before]);
    this.entries.delete(id);
    if (known.size > 0) this.entries.set(id, [...known].slice(0, MAX_ADDRESSES));
    if (this.entries.size > MAX_NODES) this.entries.delete(this.entries.keys().next().value as string);
  }

  resolve(id: string): readonly string[] {
    return this.entries.get(id) ?? [];
  }
}
