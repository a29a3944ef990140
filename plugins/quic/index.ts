import { isIPv6 } from 'node:net';
import {
  type Address,
  Clock,
  Cryptography,
  Datagrams,
  inject,
  type Listener,
  type Pipe,
  plugin,
  Random,
  Seams,
} from '../../src/core.js';
import { dialUdpHost, endpointToBind } from '../primitives/index.js';
import { dialableHosts } from '../tcp/index.js';
import { bindToKeys } from './binding.js';
import type { QuicContext } from './context.js';
import { dialEndpoint } from './dial.js';
import { loadLibrary } from './library.js';
import { addressOf, type QuicPipe } from './quic-pipe.js';
import { Server } from './server.js';

/** The `quic://` transport. QUIC's own TLS 1.3 encrypts it, bound to the node's key. It needs `@matrixai/quic`. */
@plugin()
export class Quic {
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly cryptography = inject(Cryptography);
  private readonly datagrams = inject(Datagrams);
  /** Each open pipe, and when it will have let go of its socket. */
  private readonly pipes = new Map<QuicPipe, Promise<void>>();
  private loading: Promise<QuicContext> | undefined;

  constructor() {
    inject(Seams).addTransport({
      schemes: ['quic'],
      // The core gives this handshake only this transport's pipes.
      handshake: { id: 'quic/1', secure: async (pipe, ends) => bindToKeys(await this.load(), pipe as QuicPipe, ends) },
      dial: (address, signal) => this.dial(address, signal),
      listen: (address, accept) => this.listen(address, accept),
    });
  }

  /** A missing library fails the start, and not the first dial. */
  async startup(): Promise<void> {
    await this.load();
  }

  async cleanup(): Promise<void> {
    for (const pipe of this.pipes.keys()) pipe.destroy();
    await Promise.all(this.pipes.values());
  }

  private load(): Promise<QuicContext> {
    const { clock, random, cryptography, datagrams, pipes } = this;
    const keep: QuicContext['keep'] = (pipe, released) => {
      pipes.set(pipe, released);
      released.then(() => pipes.delete(pipe));
    };
    this.loading ??= loadLibrary(cryptography, random).then((library) => ({
      ...library,
      clock,
      random,
      cryptography,
      datagrams,
      keep,
    }));
    return this.loading;
  }

  private async dial(address: Address, signal: AbortSignal): Promise<Pipe> {
    const context = await this.load();
    return dialUdpHost(context, address, signal, (to, race) => dialEndpoint(context, to, race));
  }

  private async listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    const endpoint = await endpointToBind(this.datagrams, address);
    const server = await Server.bind(await this.load(), endpoint, accept);
    const { port } = server.local;
    // A UDP socket serves one IP version only.
    const hosts = (): string[] => dialableHosts(endpoint.host).filter((host) => isIPv6(host) === isIPv6(endpoint.host));
    const current = (): string[] => hosts().map((host) => addressOf({ host, port }));
    return { addresses: current(), current, close: () => server.stop() };
  }
}
