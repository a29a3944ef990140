import { type Doorkeeper, formatAddress } from '../../src/core.js';
import { routeOf } from './address.js';

/**
 * Keeps a private node from every connection that would show its IP address to anyone but its own relays.
 * @param named The addresses of those relays, by id.
 */
export function privateDoorkeeper(named: ReadonlyMap<string, readonly string[]>): Doorkeeper {
  return {
    mayDial(address) {
      const route = routeOf(address);
      if (route) return named.has(route.relay.id);
      // A relay's id proves nothing until the connection is made, so its address must be the named one too.
      return named.get(address.id ?? '')?.includes(formatAddress(address)) ?? false;
    },
    maySeat: ({ id, features }) => features.relayed || named.has(id),
  };
}
