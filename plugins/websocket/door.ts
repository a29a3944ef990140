import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocketServer } from 'ws';
import { type Logger, type Pipe, printable } from '../../src/core.js';
import { NodePipe, SOCKET_OPTIONS } from './node-pipe.js';
import type { WsOptions } from './options.js';
import { refuse } from './upgrades.js';
import { allowsOrigin, forwardedIp, remoteOf } from './visitors.js';
import { SUBPROTOCOL } from './wire.js';

/** Turns upgrade requests into pipes, or refuses them. */
export class Door {
  private readonly upgrader = new WebSocketServer({
    ...SOCKET_OPTIONS,
    noServer: true,
    clientTracking: false,
    handleProtocols: () => SUBPROTOCOL,
  });
  private readonly origins: readonly string[] | undefined;
  private readonly proxies: number;
  private readonly warnedOf = new Set<number>();

  constructor(
    { origins, proxies = 0 }: WsOptions,
    private readonly log: Logger,
  ) {
    this.origins = origins === undefined ? undefined : [origins].flat();
    this.proxies = proxies;
  }

  answer(scheme: string, request: IncomingMessage, socket: Duplex, head: Buffer, accept: (pipe: Pipe) => void): void {
    const { origin, 'sec-websocket-protocol': offered = '', 'x-forwarded-for': forwarded = '' } = request.headers;
    const ip = this.proxies > 0 ? forwardedIp(String(forwarded), this.proxies) : request.socket.remoteAddress;
    if (!offered.split(',').some((name) => name.trim() === SUBPROTOCOL)) {
      refuse(socket, 400);
    } else if (ip === undefined) {
      refuse(socket, 400);
      this.note(400, "Refused a WebSocket whose IP is unknown. Check 'proxies', and that each sets X-Forwarded-For.");
    } else if (origin !== undefined && !allowsOrigin(origin, ip, this.origins)) {
      refuse(socket, 403);
      this.note(403, `Refused a page of '${printable(origin)}'. If that site is yours, list it in Ws's 'origins'.`);
    } else {
      const remote = remoteOf(scheme, request.socket, ip);
      this.upgrader.handleUpgrade(request, socket, head, (webSocket) =>
        accept(new NodePipe(webSocket, socket, remote)),
      );
    }
  }

  /** Anyone can provoke a refusal, so only the first of each kind is a warning. */
  private note(status: number, message: string): void {
    this.log[this.warnedOf.has(status) ? 'debug' : 'warn'](message);
    this.warnedOf.add(status);
  }
}
