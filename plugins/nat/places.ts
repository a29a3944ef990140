/** Where addresses and peers are on the internet. */

import { type Address, type Endpoint, type Peer, parseAddress, scopeOf } from '../../src/core.js';
import { isIpv6 } from '../primitives/index.js';

export type Protocol = 'tcp' | 'udp';

/** The schemes whose host and port are the node's own, and what carries each. `nats://` names a server, for one. */
const PROTOCOLS = new Map<string, Protocol>([
  ['tcp', 'tcp'],
  ['ws', 'tcp'],
  ['wss', 'tcp'],
  ['sim', 'tcp'],
  ['utp', 'udp'],
  ['quic', 'udp'],
  ['kcp', 'udp'],
]);

/** An address of a socket. */
export interface Place extends Endpoint {
  readonly scheme: string;
  readonly protocol: Protocol;
}

export function protocolOf(scheme: string): Protocol | undefined {
  return PROTOCOLS.get(scheme);
}

/** Whether a dial to an IP address and a port is enough. A certificate is for a name. */
export function isDialedByIp(scheme: string): boolean {
  return PROTOCOLS.has(scheme) && scheme !== 'wss';
}

/** Those of the addresses that are a socket and no more. */
export function placesOf(addresses: readonly string[]): Place[] {
  return addresses.flatMap((text) => {
    const address = parseAddress(text);
    return (address.path === '' && placeOf(address)) || [];
  });
}

/** Where a peer's link comes from, if that is a public IP address and the peer's own. */
export function publicPlaceOf(peer: Peer): Place | undefined {
  if (peer.features.relayed) return undefined;
  try {
    const place = placeOf(parseAddress(peer.endpoint));
    return place && isPublic(place.host) ? place : undefined;
  } catch {
    // A transport may describe its far end in any way.
    return undefined;
  }
}

export function isPublic(host: string): boolean {
  return scopeOf(host) === 'public';
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return `${isIpv6(host) ? `[${host}]` : host}:${port}`;
}

function placeOf({ scheme, host, port }: Address): Place | undefined {
  const protocol = protocolOf(scheme);
  return protocol && port ? { scheme, protocol, host, port } : undefined;
}
