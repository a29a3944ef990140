/** Who asks for an upgrade, and whether they may. */

import { isIP, type Socket } from 'node:net';
import { formatAddress, scopeOf } from '../../src/core.js';

/** The address of a socket's far end, as `Pipe.remote` has it. */
export function remoteOf(scheme: string, socket: Socket, ip = socket.remoteAddress ?? '0.0.0.0'): string {
  const host = ip.replace(/^::ffff:(?=\d+\.)/i, '');
  return formatAddress({ scheme, id: undefined, host, port: socket.remotePort ?? 0, path: '' });
}

/**
 * The client's IP, as the outermost of `proxies` saw it. What stands before that in the header is the client's own
 * word.
 */
export function forwardedIp(header: string, proxies: number): string | undefined {
  const entry = header.split(',').at(-proxies)?.trim() ?? '';
  // Some proxies add the port.
  const ip = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(entry)?.slice(1).join('') ?? entry;
  return isIP(ip) && !ip.includes('%') ? ip : undefined;
}

/**
 * Whether a page of `origin` may connect from `ip`. Any site can make its visitors' browsers dial, and so would reach
 * nodes that only their machine or network can.
 */
export function allowsOrigin(origin: string, ip: string, listed: readonly string[] | undefined): boolean {
  if (listed) return listed.includes('*') || listed.includes(origin);
  if (scopeOf(ip) === 'public') return true;
  const site = URL.canParse(origin) ? scopeOf(new URL(origin).hostname.replace(/^\[|\]$/g, '')) : undefined;
  return site === 'loopback' || site === 'private';
}
