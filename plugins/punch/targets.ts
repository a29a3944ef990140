import { formatAddress, parseAddress, scopeOf } from '../../src/core.js';
import { attempt } from '../primitives/index.js';

const MAX_ADDRESSES = 4;
const MAX_PORTS = 2;
/** A NAT gives out none below this, and they are where a host's services listen. */
const FIRST_PORT = 1024;
const LAST_PORT = 65_535;

/**
 * Those of a node's addresses that get a plain dial: the ones at the IP where it was seen.
 * @param local Whether its private addresses count too, as they do when one NAT hides both ends. They come first.
 */
export function plainTargets(addresses: readonly string[], seenAt: string, local: boolean): string[] {
  const parsed = addresses
    .flatMap((address) => attempt(() => parseAddress(address)) ?? [])
    .filter(({ scheme, port }) => scheme !== 'relay' && port !== undefined);
  // With a path, a dial could be made into a request to some service on this node's own network.
  const nearby = parsed.filter(({ host, path }) => local && scopeOf(host) === 'private' && path === '');
  const chosen = [...nearby, ...parsed.filter(({ host }) => host === seenAt)];
  return [...new Set(chosen.map((address) => formatAddress({ ...address, id: undefined })))].slice(0, MAX_ADDRESSES);
}

/** Those of a node's UDP ports that get a punch. */
export function punchTargets(ports: readonly number[]): number[] {
  return [...new Set(ports.filter((port) => port >= FIRST_PORT && port <= LAST_PORT))].slice(0, MAX_PORTS);
}
