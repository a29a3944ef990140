import ipaddr from 'ipaddr.js';
import { scopeOf } from '../../src/core.js';

/** Of a host with no port or brackets. */
export function isIpv6(host: string): boolean {
  return host.includes(':');
}

/** The /24 or /48 of an IP address: about what one party gets with no effort. An IPv4-mapped one counts as IPv4. */
export function subnetOf(ip: string): string {
  if (!isIpv6(ip)) return ip.slice(0, ip.lastIndexOf('.'));
  // The library throws on a zone like `%br-1`.
  const parsed = ipaddr.process(ip.replace(/%.*/s, ''));
  const length = parsed.kind() === 'ipv4' ? 3 : 6;
  return parsed.toByteArray().slice(0, length).join('.');
}

/** The subnet of a public IP address. Other hosts have none, so that limits by subnet leave a LAN alone. */
export function publicSubnetOf(host: string): string | undefined {
  return scopeOf(host) === 'public' ? subnetOf(host) : undefined;
}
