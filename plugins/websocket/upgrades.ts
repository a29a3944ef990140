/** Shares a server's upgrade requests among nodes, and with the application's own WebSockets. */

import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { PeerbusError } from '../../src/core.js';

export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

/** One listener serves all nodes on a server, so that it can tell when a request is for nobody. */
const routers = new WeakMap<Server, { readonly paths: Map<string, UpgradeHandler>; readonly route: UpgradeHandler }>();

/** Gives `handler` the upgrades at `path`. Returns a function that stops that. */
export function onUpgrade(server: Server, path: string, handler: UpgradeHandler): () => void {
  const router = routers.get(server) ?? newRouter(server);
  routers.set(server, router);
  const { paths, route } = router;
  const key = pathOf(path);
  if (paths.has(key)) {
    throw new PeerbusError('LISTEN_FAILED', `A node already listens at ${key} on that server. Pick another path.`);
  }
  if (paths.size === 0) server.on('upgrade', route);
  paths.set(key, handler);
  return () => {
    paths.delete(key);
    if (paths.size === 0) server.off('upgrade', route);
  };
}

/** Answers an upgrade request with an error, and closes its connection. */
export function refuse(socket: Duplex, status: number): void {
  // The server no longer watches this socket.
  socket.on('error', () => {});
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`;
  socket.end(head, () => socket.destroy());
}

function newRouter(server: Server): { paths: Map<string, UpgradeHandler>; route: UpgradeHandler } {
  const paths = new Map<string, UpgradeHandler>();
  const route: UpgradeHandler = (request, socket, head) => {
    const handler = paths.get(pathOf(request.url ?? ''));
    if (handler) handler(request, socket, head);
    else if (server.listenerCount('upgrade') === 1) refuse(socket, 404);
  };
  return { paths, route };
}

function pathOf(target: string): string {
  return target.split('?', 1)[0] || '/';
}
