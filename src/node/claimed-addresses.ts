import { formatAddress, parseAddress } from '../identity/address.js';

/** How many addresses a node may give for itself. */
export const MAX_ADDRESSES = 32;

/** The addresses that a peer gave, in canonical form and with its proven id. Bad and surplus ones are left out. */
export function claimedAddresses(claimed: readonly string[], id: string): readonly string[] {
  return claimed.slice(0, MAX_ADDRESSES).flatMap((text) => {
    try {
      const address = parseAddress(text);
      return (address.id ?? id) === id ? [formatAddress({ ...address, id })] : [];
    } catch {
      return [];
    }
  });
}
