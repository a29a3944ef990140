/** Shares a server's upgrade requests among nodes, and with the application's own WebSockets. */

import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';
import { PeerbusError } from '../../src/core.js';

export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

/** One listener serves all nodes on a server, so that it can tell when a request is for nobody. */
const routers = new WeakMap<Server, { readonly paths: Map<string, UpgradeHandler>; readonly route: UpgradeHandler }>();

/** Gives `handler` the upgrades at `path`. Returns a function that stops that. */
export function onUpgrade(server: Server, path: string, handler: UpgradeHandler): () => void {
  const router = routers.get(server) ?? newRouter(server);
  routers.set(server, router);
  const { paths, route } = router;
  // As a client sends it: with dot segments resolved, and some characters percent-encoded.
  const key = new URL(`ws://host${path}`).pathname;
  if (path.includes('#')) {
    throw new PeerbusError('BAD_ADDRESS', `No WebSocket can be dialed at ${path}. Write a # in a path as %23.`);
  }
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
    const isAlone = server.listenerCount('upgrade') === 1;
    if (isAlone && request.headers.upgrade?.toLowerCase() !== 'websocket') serveAsPlain(server, request, socket, head);
    else if (handler) handler(request, socket, head);
    else if (isAlone) refuse(socket, 404);
  };
  return { paths, route };
}

/**
 * Java's client and `curl --http2` offer HTTP/2 in an ordinary request. Node serves that only while nobody listens for
 * upgrades, so the server is given the connection again, without the offer.
 */
function serveAsPlain(server: Server, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request;
  // It closes afterwards, so that no connection is handed over twice.
  const lines = [`${method} ${url} HTTP/${httpVersion}`, 'Connection: close'];
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const [name = '', value] = rawHeaders.slice(at, at + 2);
    if (!/^(connection|upgrade)$/i.test(name)) lines.push(`${name}: ${value}`);
  }
  socket.unshift(Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), head]));
  server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
}

function pathOf(target: string): string {
  return target.split('?', 1)[0] || '/';
}
