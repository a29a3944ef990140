import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkOptions, type Logger, PeerbusError, systemServices } from '../../src/core.js';
import { type TextChannel, webSocketChannel } from './channel.js';
import { dataOf, disclose, reasonOf, statusOf } from './failures.js';
import { bindingOf, GUARD_RULES, Guard, type GuardOptions, MAX_CONNECTIONS } from './guard.js';
import { IncomingRequest } from './incoming-request.js';
import { stringify } from './json.js';
import { Leases } from './leases.js';
import { Seats } from './seats.js';
import { closeServer } from './server-closing.js';

/** A client gets this long for its headers, and for its whole request. Node looks at both every second. */
const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 60_000, connectionsCheckingInterval: 1000 };
/** A response may take this long even if its token expires meanwhile. */
const RESPONSE_TIME = 60_000;

/** A request that has passed the guards. */
export interface Admitted {
  readonly request: IncomingMessage;
  readonly url: URL;
  /** What its token is limited to. `undefined` is no limit, and a public request has an empty list. */
  readonly namespaces: readonly string[] | undefined;
}

/** What a guarded server does with those it lets in. A `PeerbusError` that one throws is the response. */
export interface GuardedHandlers {
  /** Whether a request needs no token. `Host` and `Origin` are checked all the same. */
  isPublic?(verb: string, url: URL): boolean;
  onRequest(admitted: Admitted & { readonly body: Uint8Array }, response: ServerResponse): unknown;
  /** Returns what takes the connection once it is a WebSocket. */
  onWebSocket?(admitted: Admitted): (channel: TextChannel) => void;
  /** Told of any other error, whose text the caller does not see. */
  readonly log?: Pick<Logger, 'error'> | undefined;
}

/** A server that is listening. */
export interface GuardedServer {
  /** Where it is bound, as `http://host:port`. */
  readonly url: string;
  /** Ends every connection, after a moment for responses under way. */
  close(): Promise<void>;
}

/** Serves HTTP and WebSocket behind the guards of the admin API: loopback, a JWT, `Host`, `Origin` and limits. */
export async function serveGuarded(
  options: GuardOptions & { readonly secret: Uint8Array | string },
  handlers: GuardedHandlers,
): Promise<GuardedServer> {
  checkOptions<GuardOptions>('serveGuarded()', options, GUARD_RULES);
  const guard = new Guard(options);
  const leases = new Leases((token) => guard.verify(token));
  const { WebSocketServer } = await import('ws');
  const webSockets = new WebSocketServer({ noServer: true, maxPayload: guard.maxBodySize });

  async function authenticate(
    request: IncomingMessage,
    response: ServerResponse,
    url: URL,
  ): Promise<Admitted['namespaces']> {
    const { socket } = request;
    const { namespaces, expires } = await guard.authenticate(request, url);
    seats.reserve(socket);
    leases.add({
      expires: Math.max(expires, systemServices().clock.wall() + RESPONSE_TIME),
      isOver: () => response.writableFinished || socket.destroyed,
      cut: () => socket.destroy(),
    });
    return namespaces;
  }

  async function respond(request: IncomingMessage, response: ServerResponse, awaitsLeave: boolean): Promise<void> {
    try {
      response.setHeader('X-Content-Type-Options', 'nosniff').setHeader('Cache-Control', 'no-store');
      const url = guard.locate(request);
      if (answerCors(request, response)) return;
      const isPublic = handlers.isPublic?.(request.method ?? '', url);
      const namespaces = isPublic ? [] : await authenticate(request, response, url);
      guard.checkLength(request);
      if (awaitsLeave) response.writeContinue();
      // A page or a health check needs no body, so a caller with no token cannot make the server hold one.
      const isBare = isPublic && (request.method === 'GET' || request.method === 'HEAD');
      const body = isBare ? new Uint8Array(0) : await guard.readBody(request);
      await handlers.onRequest({ request, url, namespaces, body }, response);
    } catch (thrown) {
      if (request.socket.destroyed) return;
      const { status, headers, body } = refusalOf(disclose(thrown, 'The request', handlers.log));
      if (response.headersSent) response.destroy();
      else response.writeHead(status, headers).end(body);
      // Closing with bytes unread would reset the connection, and lose the refusal. `requestTimeout` bounds this.
      request.resume();
    }
  }

  async function upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    socket.on('error', () => {});
    try {
      const url = guard.locate(request);
      const grant = await guard.authenticate(request, url);
      seats.reserve(request.socket);
      const accept = handlers.onWebSocket?.({ request, url, namespaces: grant.namespaces });
      if (!accept) throw new PeerbusError('NOT_FOUND', 'This server has no WebSocket.');
      webSockets.handleUpgrade(request, socket, head, (webSocket) =>
        accept(leases.channel(webSocketChannel(webSocket), grant)),
      );
    } catch (thrown) {
      const { status, headers, body } = refusalOf(disclose(thrown, 'The upgrade', handlers.log));
      const lines = Object.entries({ ...headers, Connection: 'close' }).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n${body}`, () => socket.destroy());
    }
  }

  const server = createServer({ ...TIMEOUTS, IncomingMessage: IncomingRequest }, (request, response) =>
    respond(request, response, false),
  );
  server.on('checkContinue', (request, response) => respond(request, response, true)).on('upgrade', upgrade);
  const seats = new Seats(server, options.maxConnections ?? MAX_CONNECTIONS);
  const close = closeServer(server);
  try {
    await once(server.listen(bindingOf(options.listen ?? 0)), 'listening');
  } catch (cause) {
    const problem = `Cannot serve HTTP on ${options.listen}: ${reasonOf(cause)}`;
    throw new PeerbusError('LISTEN_FAILED', `${problem}. Choose another address, or port 0 for any.`, { cause });
  }
  server.on('error', (error) => disclose(error, 'Accepting a connection', handlers.log));

  // A server that listens on a port has an address of this kind.
  const { address, family, port } = server.address() as AddressInfo;
  return {
    url: `http://${family === 'IPv6' ? `[${address}]` : address}:${port}`,
    close() {
      leases.close();
      for (const client of webSockets.clients) client.close(1001, 'the server has closed');
      return close();
    },
  };
}

/** Lets a page of an allowed origin read the response. Returns whether that was all that it asked. */
function answerCors({ method, headers }: IncomingMessage, response: ServerResponse): boolean {
  if (headers.origin === undefined) return false;
  response.setHeader('Access-Control-Allow-Origin', headers.origin).setHeader('Vary', 'Origin');
  if (method !== 'OPTIONS') return false;
  response.setHeader('Access-Control-Allow-Methods', 'GET, POST, PUT, PATCH, DELETE');
  response.writeHead(204, { 'Access-Control-Allow-Headers': 'Authorization, Content-Type' }).end();
  return true;
}

function refusalOf(error: PeerbusError): { status: number; headers: Record<string, string | number>; body: string } {
  const status = statusOf(error);
  const body = `${stringify({ error: { code: error.code, message: error.message, data: dataOf(error) } })}\n`;
  const headers = { 'Content-Type': 'application/json', 'Content-Length': Buffer.byteLength(body) };
  return { status, body, headers: status === 401 ? { ...headers, 'WWW-Authenticate': 'Bearer' } : headers };
}
