import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';

/** The hosts at which a socket bound to `host` can be dialed. A wildcard stands for the interfaces, best first. */
export function dialableHosts(host: string): string[] {
  if (host !== '0.0.0.0' && host !== '::') return [host];
  const hosts = interfaces()
    .filter(({ family }) => host === '::' || family === 'IPv4')
    .map(({ address }) => address)
    // A link-local address means nothing without the dialer's own name for the interface.
    .filter((address) => ipaddr.parse(address).range() !== 'linkLocal')
    .sort((a, b) => rankOf(a) - rankOf(b));
  return hosts.length > 0 ? hosts : ['127.0.0.1'];
}

let lastListed: NetworkInterfaceInfo[] = [];

function interfaces(): NetworkInterfaceInfo[] {
  try {
    lastListed = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  } catch {
    // Android forbids the listing, as does a systemd unit without AF_NETLINK. It also fails with no file to spare.
  }
  return lastListed;
}

/** Public, then private, then loopback; and IPv4 first within each, since more dialers have it. */
function rankOf(address: string): number {
  const ip = ipaddr.parse(address);
  const reach = ip.range() === 'unicast' ? 0 : ip.range() === 'loopback' ? 2 : 1;
  return reach * 2 + (ip.kind() === 'ipv4' ? 0 : 1);
}
