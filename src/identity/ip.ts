import ipaddr from 'ipaddr.js';
import { type Address, isNumeric, isPlainIpv4, parseAddress } from './address.js';

/** From where a host can be reached. `'reserved'` is no host to dial, and a `'name'` could resolve to anything. */
export type Scope = 'loopback' | 'private' | 'public' | 'reserved' | 'name';

type Ip = ipaddr.IPv4 | ipaddr.IPv6;

const PRIVATE_RANGES = ['private', 'uniqueLocal', 'carrierGradeNat'];
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3');
/** The ranges set aside for examples, which stand for the internet in simulated and test networks. */
const EXAMPLE_RANGES = ['192.0.2.0/24', '198.51.100.0/24', '203.0.113.0/24', '2001:db8::/32'].map(ipaddr.parseCIDR);
/** Every IPv4 range that is not plainly public begins with one of these bytes, or with 224 or more. */
const SPECIAL_FIRST_BYTES = [0, 10, 100, 127, 169, 172, 192, 198, 203];
const FIRST_MULTICAST_BYTE = 224;
/** Schemes whose host is a machine even when the address has no port. */
const SCHEMES_WITH_DEFAULT_PORT = ['ws', 'wss', 'http', 'https'];

/** What limits by IP count an address under: its IPv4 address or IPv6 /64. Loopback and names have none. */
export function sourceOf(address: string): string | undefined {
  const host = tryParse(address)?.host ?? '';
  if (isPlainlyPublic(host)) return host;
  const ip = ipOf(host);
  if (!ip || ip.range() === 'loopback') return undefined;
  if (ip instanceof ipaddr.IPv4) return ip.toString();
  return `${new ipaddr.IPv6([...ip.parts.slice(0, 4), 0, 0, 0, 0])}/64`;
}

/** Whether a host stands for every interface. */
export function isWildcard(host: string): boolean {
  const ip = ipOf(host);
  return ip?.toByteArray().every((byte) => byte === 0) ?? false;
}

/** The scope of a host. Link-local addresses and odd IPv4 spellings such as `0x7f.1` count as reserved. */
export function scopeOf(host: string): Scope {
  if (isPlainlyPublic(host)) return 'public';
  const ip = ipOf(host);
  if (!ip) {
    if (/(^|\.)localhost\.?$/i.test(host)) return 'loopback';
    return isNumeric(host) ? 'reserved' : 'name';
  }
  const range = ip.range();
  if (range === 'loopback') return 'loopback';
  if (PRIVATE_RANGES.includes(range)) return 'private';
  if (range === 'unicast' && (ip.kind() === 'ipv4' || isIn(ip, GLOBAL_IPV6))) return 'public';
  return EXAMPLE_RANGES.some((example) => isIn(ip, example)) ? 'public' : 'reserved';
}

/**
 * Whether to dial an address that the peer at `from` gave: only if it is no more private than that peer's own, so that
 * no stranger can point this node at its own network. A peer whose place is unknown, as behind a relay, is a stranger.
 */
export function mayDial(learned: string, from: string): boolean {
  const given = tryParse(learned);
  const own = tryParse(from);
  if (!given || !own) return false;
  if (!namesMachine(given)) return given.scheme === own.scheme;

  const scope = scopeOf(given.host);
  if (scope === 'public') return true;
  const peerScope = namesMachine(own) ? scopeOf(own.host) : 'public';
  switch (scope) {
    case 'private':
      return peerScope === 'private' || peerScope === 'loopback';
    case 'loopback':
      return peerScope === 'loopback';
    // Whoever owns a name can point it at 127.0.0.1, so it must be one by which the peer was already reached.
    case 'name':
      return peerScope === 'loopback' || (peerScope === 'name' && given.host === own.host);
    case 'reserved':
      return false;
  }
}

/** Whether the host is one on an IP network, rather than a label that only its transport understands. */
function namesMachine({ scheme, host, port }: Address): boolean {
  if (scheme === 'memory') return false;
  return port !== undefined || SCHEMES_WITH_DEFAULT_PORT.includes(scheme) || scopeOf(host) !== 'name';
}

/** Most hosts are, and each link asks several times. This spares them the library's walk through all ranges. */
function isPlainlyPublic(host: string): boolean {
  const first = Number.parseInt(host, 10);
  return first < FIRST_MULTICAST_BYTE && !SPECIAL_FIRST_BYTES.includes(first) && isPlainIpv4(host);
}

function isIn(ip: Ip, range: [Ip, number]): boolean {
  return ip.kind() === range[0].kind() && ip.match(range);
}

function ipOf(host: string): Ip | undefined {
  // The library's own parser tries every spelling that IPv4 has had, twice over.
  if (isPlainIpv4(host)) return new ipaddr.IPv4(host.split('.').map(Number));
  const [bare = ''] = host.split('%');
  return isPlainIpv4(bare) || ipaddr.IPv6.isValid(bare) ? ipaddr.process(bare) : undefined;
}

function tryParse(address: string): Address | undefined {
  try {
    return parseAddress(address);
  } catch {
    return undefined;
  }
}
