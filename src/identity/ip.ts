import ipaddr from 'ipaddr.js';
import { parseAddress } from './address.js';

/** How widely an address can be reached, by the name of its range. Ranges that are not here are never dialed. */
const REACH: Readonly<Record<string, number>> = {
  loopback: 0,
  private: 1,
  uniqueLocal: 1,
  carrierGradeNat: 1,
  unicast: 2,
};

/** What limits by IP count an address under: its IPv4 address or IPv6 /64. Loopback and names have none. */
export function sourceOf(address: string): string | undefined {
  const ip = ipOf(address);
  if (!ip || ip.range() === 'loopback') return undefined;
  return ip instanceof ipaddr.IPv6 ? ip.parts.slice(0, 4).join(':') : ip.toString();
}

/** Whether a host stands for every interface. */
export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

/**
 * Whether to dial an address that the peer at `from` gave: only if it is no more private than that peer's own, so that
 * no stranger can point this node at its own network. A name could resolve to anything, so it counts as loopback.
 */
export function mayDial(learned: string, from: string): boolean {
  const [theirs, given] = [reachOf(from), reachOf(learned)];
  return theirs !== undefined && given !== undefined && given >= theirs;
}

function reachOf(address: string): number | undefined {
  const ip = ipOf(address);
  return ip ? REACH[ip.range()] : REACH.loopback;
}

function ipOf(address: string): ipaddr.IPv4 | ipaddr.IPv6 | undefined {
  try {
    const { host } = parseAddress(address);
    return /[.:]/.test(host) && ipaddr.isValid(host) ? ipaddr.parse(host) : undefined;
  } catch {
    return undefined;
  }
}
