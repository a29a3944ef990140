/** Finds the router through which this machine reaches the internet. It sends nothing. */

import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { networkInterfaces } from 'node:os';
import { promisify } from 'node:util';
import ipaddr from 'ipaddr.js';
import type { Route } from './gateway.js';

/** The first default route that leaves from one of `hosts`, which are IPv4 addresses. */
export async function defaultRoute(hosts: readonly string[]): Promise<Route | undefined> {
  const interfaces = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  const own = interfaces.filter(({ address }) => hosts.includes(address));
  if (own.length === 0) return undefined;
  for (const gateway of await defaultGateways().catch(() => [])) {
    const local = own.find(({ cidr }) => cidr && ipaddr.IPv4.parse(gateway).match(ipaddr.IPv4.parseCIDR(cidr)));
    if (local) return { gateway, local: local.address };
  }
  return undefined;
}

/** The route to a gateway that the user named: from the one of `hosts` that is most like it. */
export function routeTo(gateway: string, hosts: readonly string[]): Route | undefined {
  const bitsOf = (host: string): number => host.split('.').reduce((bits, byte) => (bits << 8) | Number(byte), 0);
  const likeness = (host: string): number => Math.clz32(bitsOf(host) ^ bitsOf(gateway));
  const [local] = [...hosts].sort((a, b) => likeness(b) - likeness(a));
  return local === undefined ? undefined : { gateway, local };
}

/** Reads Linux's /proc/net/route, the lowest metric first. */
export function gatewaysInProc(table: string): string[] {
  const rows = table.split('\n').map((line) => line.split(/\s+/));
  return rows
    .filter(([, destination, , , , , , mask]) => destination === '00000000' && mask === '00000000')
    .sort((a, b) => Number(a[6]) - Number(b[6]))
    .map(([, , gateway = '']) => [...Buffer.from(gateway, 'hex').reverse()].join('.'))
    .filter(isGateway);
}

/** Reads what `netstat -rn` prints on macOS, the BSDs and Windows. */
export function gatewaysInNetstat(table: string): string[] {
  const rows = table.matchAll(/^[ \t]*(?:default|0\.0\.0\.0[ \t]+0\.0\.0\.0)[ \t]+(\S+)/gm);
  return [...rows].map(([, gateway = '']) => gateway).filter(isGateway);
}

async function defaultGateways(): Promise<string[]> {
  if (process.platform === 'linux') return gatewaysInProc(await readFile('/proc/net/route', 'utf8'));
  const { stdout } = await promisify(execFile)('netstat', ['-rn'], { timeout: 3000, windowsHide: true });
  return gatewaysInNetstat(stdout);
}

function isGateway(host: string): boolean {
  return ipaddr.IPv4.isValidFourPartDecimal(host) && host !== '0.0.0.0';
}
