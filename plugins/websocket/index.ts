import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import {
  type Address,
  Clock,
  inject,
  type Listener,
  LocalNode,
  Logger,
  PeerbusError,
  type Pipe,
  plugin,
  Seams,
  scopeOf,
} from '../../src/core.js';
import { dialableHosts } from '../tcp/index.js';
import { dial } from './dial.js';
import { Door } from './door.js';
import { Lobby } from './lobby.js';
import { checkWsOptions, type WsOptions } from './options.js';
import { onUpgrade } from './upgrades.js';
import { SCHEMES, urlOf } from './wire.js';

export type { WsOptions };

const WILDCARDS = ['0.0.0.0', '::'];

/** The `ws://` and `wss://` transport, on a port of its own or on the application's HTTP server. */
@plugin()
export class Ws {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly door: Door;
  /** Out of sight of whatever prints this object, since it holds the TLS key. */
  readonly #options: WsOptions;

  constructor(options: WsOptions = {}) {
    checkWsOptions(options);
    this.#options = options;
    this.door = new Door(options, this.log);
    const { server } = options;
    inject(Seams).addTransport({
      schemes: SCHEMES,
      dial: (address, signal) => dial(address, signal, options),
      listen: (address, accept) => (server ? this.share(server, address, accept) : this.open(address, accept)),
    });
  }

  /** Nothing is bound, so the address says how the server is reached from outside. */
  private async share(server: Server, address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    // A server that was given a host begins to listen a moment after the call.
    if (!server.listening) await new Promise<void>((resolve) => this.clock.nextTurn(resolve));
    const bound = WILDCARDS.includes(address.host) ? boundTo(server, address).host : address.host;
    const port = address.port === 0 ? boundTo(server, address).port : address.port;
    const current = (): string[] => dialableHosts(bound).map((host) => urlOf({ ...address, host, port }));
    const addresses = current();
    const stop = onUpgrade(server, address.path, (...upgrade) => this.door.answer(address.scheme, ...upgrade, accept));
    return { addresses, current, close: async () => stop() };
  }

  private async open(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    if (address.port === undefined) {
      throw new PeerbusError('BAD_ADDRESS', `${urlOf(address)} has no port. Add one, or :0 for any free one.`);
    }
    const server = this.createServer(address);
    const { limits } = this.node;
    // Behind a proxy every connection has the proxy's IP.
    const lobby = new Lobby(this.clock, this.#options.proxies ? { ...limits, maxPerIp: Infinity } : limits);
    server.on('connection', (socket) => lobby.enter(socket));
    onUpgrade(server, address.path, (request, socket, head) => {
      this.door.answer(address.scheme, request, socket, head, (pipe) => {
        lobby.leave(request.socket);
        accept(pipe);
      });
    });
    await once(server.listen({ host: address.host, port: address.port }), 'listening');
    server.on('error', (error) => this.log.warn(`Cannot accept a connection: ${error.message}`));

    const { host, port } = boundTo(server, address);
    // A certificate is for a name, and not for the IP that it stands for.
    const byName = address.scheme === 'wss' && (scopeOf(address.host) === 'name' || address.host === 'localhost');
    const current = (): string[] =>
      (byName ? [address.host] : dialableHosts(host)).map((each) => urlOf({ ...address, host: each, port }));
    return {
      addresses: current(),
      current,
      close: async () => {
        server.close();
        lobby.close();
      },
    };
  }

  private createServer(address: Address): Server {
    if (address.scheme === 'ws') return createServer(askForUpgrade);
    if (this.#options.tls) return createSecureServer(this.#options.tls, askForUpgrade);
    const advice =
      "Give Ws the option 'tls' or 'server'. Behind a proxy that has one, listen on ws:// and advertise wss://";
    throw new PeerbusError('LISTEN_FAILED', `Cannot listen on ${urlOf(address)} without a certificate. ${advice}.`);
  }
}

const askForUpgrade: RequestListener = (_, response) => {
  response.writeHead(426, { upgrade: 'websocket', connection: 'upgrade, close', 'content-type': 'text/plain' });
  response.end('This is a peerbus node. Connect to it with peerbus/websocket.\n');
};

function boundTo(server: Server, address: Address): { host: string; port: number } {
  const bound = server.address();
  if (bound && typeof bound === 'object') return { host: bound.address, port: bound.port };
  const advice = "Let it listen before the node starts, or write its host and port in 'listen'";
  throw new PeerbusError('LISTEN_FAILED', `Cannot listen on ${urlOf(address)}: the server has no port. ${advice}.`);
}
