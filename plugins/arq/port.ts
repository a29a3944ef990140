import {
  type Clock,
  type DatagramReceiver,
  type DatagramSocket,
  type Datagrams,
  type Endpoint,
  formatAddress,
  PeerbusError,
  type Pipe,
  type Random,
} from '../../src/core.js';
import { RecentMap } from '../primitives/index.js';
import { ArqPipe } from './arq-pipe.js';
import type { Connection } from './connection.js';
import type { Challenge, Dialect } from './dialect.js';
import type { WindowPool } from './window-pool.js';

/** The most strangers that have been answered and have yet to prove their address. Past it, the oldest is forgotten. */
const MAX_HALF_OPEN = 4096;

/** What all the ports of a transport share. */
export interface PortContext<P> {
  readonly dialect: Dialect<P>;
  readonly packetSize: number;
  readonly windows: WindowPool;
  readonly clock: Clock;
  readonly random: Random;
  readonly datagrams: Datagrams;
}

/** Who is told of what comes to a listening port unasked. */
export interface Reception {
  accept(pipe: Pipe): void;
  /** Given each datagram of another protocol. */
  readonly foreign: DatagramReceiver;
}

interface Route<P> {
  readonly pipe: ArqPipe<P>;
  key: string;
  /** Until the dial has been answered. */
  dial?: { resolve(): void; reject(error: Error | undefined): void } | undefined;
}

/** A dialer that has been challenged, and has yet to answer. */
interface HalfOpen<P> {
  readonly nonce: number;
  readonly accept: Challenge<P>['accept'];
}

/** One UDP socket, and the connections that share it. It closes when it neither listens nor has any. */
export class Port<P> {
  /** Resolves when the socket has closed. */
  readonly closed: Promise<void>;
  /** Whether it still takes dials. */
  open = true;

  private readonly routes = new Map<string, Route<P>>();
  private readonly halfOpen = new RecentMap<string, HalfOpen<P>>(MAX_HALF_OPEN);
  private onClosed: (closing: Promise<void>) => void = () => {};

  private constructor(
    private readonly context: PortContext<P>,
    readonly socket: DatagramSocket,
    private reception: Reception | undefined,
  ) {
    this.closed = new Promise((resolve) => {
      this.onClosed = resolve;
    });
  }

  static async bind<P>(context: PortContext<P>, local: Endpoint, reception?: Reception): Promise<Port<P>> {
    let port: Port<P> | undefined;
    const socket = await context.datagrams.bind(local, (datagram, from) => port?.receive(datagram, from));
    port = new Port(context, socket, reception);
    return port;
  }

  get listening(): boolean {
    return this.reception !== undefined;
  }

  dial(to: Endpoint, signal: AbortSignal): Promise<Pipe> {
    const { dialect, packetSize, clock } = this.context;
    const { id, connection } = dialect.dial(this.nonce(), packetSize, clock.now());
    const key = dialKeyOf(to, id);
    if (this.routes.has(key) || this.routes.has(keyOf(to, id))) return this.dial(to, signal);

    return new Promise<Pipe>((resolve, reject) => {
      const route = this.add(key, connection, to);
      const abort = (): void => route.pipe.destroy();
      route.dial = {
        resolve: () => {
          signal.removeEventListener('abort', abort);
          resolve(route.pipe);
        },
        reject: (cause) => {
          signal.removeEventListener('abort', abort);
          const problem = `Cannot reach ${route.pipe.remote}: it takes no connections. Check that the node is running.`;
          reject(signal.aborted ? signal.reason : new PeerbusError('DIAL_FAILED', problem, { cause }));
        },
      };
      signal.addEventListener('abort', abort);
      if (signal.aborted) abort();
    });
  }

  /** Its connections stay. */
  stopListening(): void {
    this.reception = undefined;
    this.halfOpen.clear();
    this.closeIfIdle();
  }

  /** Resets its connections. */
  close(): Promise<void> {
    for (const { pipe } of this.routes.values()) pipe.destroy();
    this.stopListening();
    return this.closed;
  }

  private receive(datagram: Uint8Array, from: Endpoint): void {
    const { dialect } = this.context;
    const packet = dialect.parse(datagram);
    if (!packet) {
      this.reception?.foreign(datagram, from);
      return;
    }
    const ids = dialect.idsOf(packet);
    let known = false;
    for (const id of ids) {
      const route = this.routes.get(keyOf(from, id)) ?? this.routes.get(dialKeyOf(from, id));
      if (!route) continue;
      known = true;
      route.pipe.receive(packet);
      if (route.dial && route.pipe.connection.state === 'open') this.establish(route, keyOf(from, id));
    }
    if (!known) this.meet(packet, from, keyOf(from, ids[0]));
  }

  private establish(route: Route<P>, key: string): void {
    this.routes.delete(route.key);
    this.routes.set(key, route);
    route.key = key;
    route.dial?.resolve();
    route.dial = undefined;
  }

  /** Anyone can forge `from`, so a stranger gets one packet for each of its own, and the node hears nothing of it. */
  private meet(packet: P, from: Endpoint, key: string): void {
    const { dialect, packetSize, clock } = this.context;
    const { reception, halfOpen } = this;
    const earlier = halfOpen.get(key);
    // Only another opening keeps it, so a wrong guess at a short nonce gets no second try.
    halfOpen.delete(key);
    const connection = earlier?.accept(packet, clock.now());
    if (reception && connection) {
      const { pipe } = this.add(key, connection, from);
      pipe.receive(packet);
      reception.accept(pipe);
      return;
    }

    const nonce = earlier?.nonce ?? this.nonce();
    const challenge = reception && dialect.challenge(packet, nonce, packetSize, clock.now());
    if (challenge) halfOpen.set(key, { nonce, accept: challenge.accept });
    const answer = challenge ? challenge.datagram : dialect.refuse(packet);
    if (answer) this.socket.send(answer, from);
  }

  private add(key: string, connection: Connection<P>, to: Endpoint): Route<P> {
    const { dialect, clock, windows } = this.context;
    const pipe = new ArqPipe(connection, addressOf(dialect.scheme, to), clock, {
      windows,
      send: (datagram) => this.socket.send(datagram, to),
      release: (error) => {
        this.routes.delete(route.key);
        route.dial?.reject(error);
        this.closeIfIdle();
      },
    });
    const route: Route<P> = { pipe, key };
    this.routes.set(key, route);
    return route;
  }

  private closeIfIdle(): void {
    if (this.reception || this.routes.size > 0) return;
    this.open = false;
    this.onClosed(this.socket.close());
  }

  private nonce(): number {
    return this.context.random.int(2 ** 32);
  }
}

/** An endpoint as an address with no id. */
export function addressOf(scheme: string, { host, port }: Endpoint): string {
  return formatAddress({ scheme, id: undefined, host, port, path: '' });
}

function keyOf({ host, port }: Endpoint, id: number): string {
  return `${id} ${port} ${host}`;
}

/** It names no host: a listener on a wildcard may answer from another of its IP addresses than the one dialed. */
function dialKeyOf({ port }: Endpoint, id: number): string {
  return `${id} ${port}`;
}
