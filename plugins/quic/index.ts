import { isIPv6 } from 'node:net';
import {
  type Address,
  Clock,
  Cryptography,
  Datagrams,
  formatAddress,
  inject,
  type Listener,
  PeerbusError,
  type Pipe,
  plugin,
  Random,
  Seams,
} from '../../src/core.js';
import { dialableHosts } from '../tcp/index.js';
import { bindToKeys } from './binding.js';
import type { QuicContext } from './context.js';
import { dialAny } from './dial.js';
import { loadLibrary } from './library.js';
import { addressOf, type QuicPipe } from './quic-pipe.js';
import { Server } from './server.js';

/** How many IP addresses of a host name are dialed. */
const MAX_IPS = 4;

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
    const { port } = address;
    if (!port) throw noPort(address, "Take the address from the listening node's `addresses`");
    const [context, hosts] = await Promise.all([this.load(), this.resolve(address, 'DIAL_FAILED')]);
    signal.throwIfAborted();
    return dialAny(
      context,
      hosts.slice(0, MAX_IPS).map((host) => ({ host, port })),
      signal,
    );
  }

  private async listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    if (address.port === undefined) throw noPort(address, 'Add one, or :0 for any free one');
    const [host = ''] = await this.resolve(address, 'LISTEN_FAILED');
    const server = await Server.bind(await this.load(), { host, port: address.port }, accept);
    const { port } = server.local;
    // A UDP socket serves one IP version only.
    const hosts = dialableHosts(host).filter((each) => isIPv6(each) === isIPv6(host));
    return { addresses: hosts.map((each) => addressOf({ host: each, port })), close: () => server.stop() };
  }

  private async resolve({ host }: Address, code: string): Promise<string[]> {
    const hosts = await this.datagrams.resolve(host);
    if (hosts.length === 0) throw new PeerbusError(code, `The host name '${host}' is unknown. Check its spelling.`);
    return hosts;
  }
}

function noPort(address: Address, advice: string): PeerbusError {
  return new PeerbusError('BAD_ADDRESS', `${formatAddress({ ...address, id: undefined })} has no port. ${advice}.`);
}
