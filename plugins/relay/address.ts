import { type Address, formatAddress, PeerbusError, parseAddress, printable, scopeOf } from '../../src/core.js';

export const SCHEME = 'relay';

const PATH = /^\/([0-9a-f]{64})\/([a-z][a-z0-9+.-]*)([/?].*)?$/;
const DEFAULT_PORTS = new Map([
  ['ws', 80],
  ['wss', 443],
  ['nats', 4222],
]);

/** The two nodes that a `relay://` address names. */
export interface Route {
  readonly target: string;
  /** Where the relay itself is dialed. */
  readonly relay: Address & { readonly id: string };
}

/**
 * `relay://TARGET@host:port/RELAY/scheme`, for a node behind the relay at `scheme://RELAY@host:port`. The host is the
 * relay's, so every rule about which hosts may be dialed holds for it unchanged.
 */
export function addressThrough(relayAddress: string, target: string): string {
  const { scheme, id, host, port = DEFAULT_PORTS.get(scheme), path } = parseAddress(relayAddress);
  return formatAddress({ scheme: SCHEME, id: target, host, port, path: `/${id}/${scheme}${path}` });
}

/** Undoes `addressThrough`, or gives nothing for an address of any other form. */
export function routeOf(address: Address): Route | undefined {
  const [, id, scheme, path = ''] = PATH.exec(address.path) ?? [];
  const { id: target, host, port } = address;
  if (address.scheme !== SCHEME || !target || !id || !scheme || scheme === SCHEME) return undefined;
  // Without a port, a host name would pass for a mere label, which strangers may have a node dial.
  if (port === undefined && scheme !== 'memory') return undefined;
  return { target, relay: { scheme, id, host, port, path } };
}

/** The error for an address that has no route. */
export function noRoute(address: Address): PeerbusError {
  const problem = `'${printable(formatAddress(address))}' is not like 'relay://ID@host:port/RELAY_ID/tcp'`;
  return new PeerbusError('BAD_ADDRESS', `${problem}. Take it from the node's 'addresses'.`);
}

/** Whether a stranger may be able to reach an address. */
export function isPublic(address: string): boolean {
  return ['public', 'name'].includes(scopeOf(parseAddress(address).host));
}

export function isRelayed(address: string): boolean {
  return address.startsWith(`${SCHEME}://`);
}
