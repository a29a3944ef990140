import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

const HOST = '127.0.0.1';

/** Starts a server on a free port, and resolves to that port. */
export async function listen(server: Server): Promise<string> {
  await once(server.listen(0, HOST), 'listening');
  // Only a server on a pipe has a string for an address.
  return String((server.address() as AddressInfo).port);
}

/** The options that dial a port from `listen`. */
export function dialOptions(port: string): { host: string; port: number; noDelay: true } {
  return { host: HOST, port: Number(port), noDelay: true };
}
