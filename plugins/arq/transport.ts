import {
  type Address,
  Clock,
  checkOptions,
  type DatagramReceiver,
  type DatagramSocket,
  Datagrams,
  inject,
  type Listener,
  PeerbusError,
  type Pipe,
  Random,
  rules,
  scopeOf,
  type Transport,
} from '../../src/core.js';
import { dialUdpHost, endpointToBind, isIpv6 } from '../primitives/index.js';
import { dialableHosts } from '../tcp/index.js';
import type { Dialect } from './dialect.js';
import { addressOf, Port, type PortContext } from './port.js';
import { WindowPool } from './window-pool.js';

/** What fits IPv6's least MTU of 1,280 bytes, and so nearly every tunnel too. */
const DEFAULT_PACKET_SIZE = 1232;
/** From what fits IPv4's 576 bytes to what fits Ethernet. */
const PACKET_SIZES = rules.integer(548, 1472);

/** The transport of one dialect: it binds the ports, and picks one for each dial. Build it in a plugin's constructor. */
export class ArqTransport<P> implements Transport {
  readonly schemes: readonly string[];

  private readonly context: PortContext<P>;
  private readonly ports = new Set<Port<P>>();
  /** The ports that only dial, by the wildcard that they are bound to. */
  private readonly dialPorts = new Map<string, Promise<Port<P>>>();

  /**
   * @param owner The plugin, as errors should name it.
   * @param foreign Given each datagram of another protocol that comes to a listening port.
   */
  constructor(
    owner: string,
    dialect: Dialect<P>,
    options: { readonly packetSize?: number | undefined },
    private readonly foreign: DatagramReceiver = () => {},
  ) {
    checkOptions(owner, options, { packetSize: PACKET_SIZES });
    const packetSize = options.packetSize ?? DEFAULT_PACKET_SIZE;
    this.schemes = [dialect.scheme];
    const services = { clock: inject(Clock), random: inject(Random), datagrams: inject(Datagrams) };
    this.context = { ...services, dialect, packetSize, windows: new WindowPool() };
  }

  /** The sockets that listen. */
  get sockets(): DatagramSocket[] {
    return [...this.ports].filter((port) => port.listening).map((port) => port.socket);
  }

  async listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    const endpoint = await endpointToBind(this.context.datagrams, address);
    const port = this.keep(await Port.bind(this.context, endpoint, { accept, foreign: this.foreign }));
    const { local } = port.socket;
    // A UDP socket serves one IP version only.
    const hosts = (): string[] => dialableHosts(local.host).filter((host) => isIpv6(host) === isIpv6(local.host));
    const current = (): string[] => hosts().map((host) => addressOf(address.scheme, { host, port: local.port }));
    return {
      addresses: current(),
      // A simulated socket has one host, whichever was asked for.
      current: local.host === wildcardFor(local.host) ? current : undefined,
      async close() {
        port.stopListening();
        // With no connection left the socket closes too, and the caller may want its port at once.
        if (!port.open) await port.closed;
      },
    };
  }

  dial(address: Address, signal: AbortSignal): Promise<Pipe> {
    return dialUdpHost(this.context, address, signal, ({ host, port }, race) => this.dialIp(host, port, race));
  }

  /** The listening port that can best reach an IP address. */
  listenerFor(host: string): Port<P> | undefined {
    const scope = scopeOf(host);
    if (scope === 'name') return undefined;
    const able = [...this.ports].filter(({ listening, socket: { local } }) => {
      const confined = scopeOf(local.host) === 'loopback' && scope !== 'loopback';
      return listening && isIpv6(local.host) === isIpv6(host) && !confined;
    });
    return (
      able.find(({ socket }) => socket.local.host === wildcardFor(host)) ??
      able.find(({ socket }) => scopeOf(socket.local.host) === scope) ??
      able[0]
    );
  }

  /** Resets what is still connected, and closes every socket. */
  async close(): Promise<void> {
    await Promise.allSettled(this.dialPorts.values());
    await Promise.all([...this.ports].map((port) => port.close()));
  }

  private async dialIp(host: string, port: number, signal: AbortSignal): Promise<Pipe> {
    const listener = this.context.dialect.dialsFromListener ? this.listenerFor(host) : undefined;
    if (listener) return listener.dial({ host, port }, signal);

    const wildcard = wildcardFor(host);
    const binding = this.dialPorts.get(wildcard) ?? this.bindDialPort(wildcard);
    this.dialPorts.set(wildcard, binding);
    const own = await binding;
    if (own.open) return own.dial({ host, port }, signal);
    // It closed with its last connection.
    if (this.dialPorts.get(wildcard) === binding) this.dialPorts.delete(wildcard);
    signal.throwIfAborted();
    return this.dialIp(host, port, signal);
  }

  private async bindDialPort(host: string): Promise<Port<P>> {
    try {
      return this.keep(await Port.bind(this.context, { host, port: 0 }));
    } catch (cause) {
      this.dialPorts.delete(host);
      const problem = `Cannot open a UDP socket to dial from. Check that this machine has IPv${isIpv6(host) ? 6 : 4}.`;
      throw new PeerbusError('DIAL_FAILED', problem, { cause });
    }
  }

  private keep(port: Port<P>): Port<P> {
    this.ports.add(port);
    port.closed.then(() => this.ports.delete(port));
    return port;
  }
}

function wildcardFor(ip: string): string {
  return isIpv6(ip) ? '::' : '0.0.0.0';
}
