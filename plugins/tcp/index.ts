import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import {
  type Address,
  formatAddress,
  inject,
  type Listener,
  Logger,
  PeerbusError,
  type Pipe,
  plugin,
  Seams,
} from '../../src/core.js';
import { StreamPipe } from './stream-pipe.js';

export { StreamPipe };

/** What to do about the system's errors. */
const ADVICE: Readonly<Record<string, string>> = {
  EADDRINUSE: 'The port is in use. Stop what has it, or use port 0 for any free one.',
  EACCES: 'This user may not use the port. Pick one above 1023.',
  EADDRNOTAVAIL: 'This machine does not have that address. Use 0.0.0.0 for all of its interfaces.',
  ECONNREFUSED: 'Nothing listens there. Check the port, and that the node is running.',
  ENOTFOUND: 'The host name is unknown. Check its spelling.',
};

/** The `tcp://` transport, over IPv4 and IPv6. A host name is resolved anew for each dial. */
@plugin()
export class Tcp {
  private readonly log = inject(Logger);

  constructor() {
    inject(Seams).addTransport({ schemes: ['tcp'], dial, listen: (address, accept) => this.listen(address, accept) });
  }

  private listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    const server = createServer({ noDelay: true }, (socket) => {
      // One that was reset while it waited to be accepted has no address.
      if (socket.remoteAddress) accept(pipeOf(socket));
      else socket.destroy();
    });
    return new Promise((resolve, reject) => {
      server.on('error', (error) => {
        if (server.listening) this.log.warn(`Cannot accept a connection: ${error.message}`);
        else reject(failure('LISTEN_FAILED', 'listen on', address, error));
      });
      server.listen({ host: address.host, port: address.port }, () => {
        // A listening TCP server always has this form of address.
        const { address: host, port } = server.address() as AddressInfo;
        const addresses = hostsOf(host).map((each) => addressOf(each, port));
        resolve({ addresses, close: async () => void server.close() });
      });
    });
  }
}

function dial(address: Address, signal: AbortSignal): Promise<Pipe> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const socket = connect({ host: address.host, port: address.port ?? 0, noDelay: true, autoSelectFamily: true });
    const abort = (): void => void socket.destroy(signal.reason);
    const fail = (error: Error): void => {
      signal.removeEventListener('abort', abort);
      reject(failure('DIAL_FAILED', 'reach', address, error));
    };
    signal.addEventListener('abort', abort);
    socket.on('error', fail);
    socket.once('connect', () => {
      signal.removeEventListener('abort', abort);
      socket.off('error', fail);
      resolve(pipeOf(socket));
    });
  });
}

function pipeOf(socket: Socket): Pipe {
  return new StreamPipe(socket, addressOf(socket.remoteAddress ?? '0.0.0.0', socket.remotePort ?? 0));
}

function addressOf(host: string, port: number): string {
  return formatAddress({ scheme: 'tcp', id: undefined, host: host.replace(/^::ffff:(?=\d+\.)/, ''), port, path: '' });
}

/** A wildcard stands for the machine's interfaces: loopback last, and no link-local ones, which need a zone. */
function hostsOf(host: string): string[] {
  if (host !== '0.0.0.0' && host !== '::') return [host];
  return Object.values(networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter(({ family, address }) => (host === '::' || family === 'IPv4') && !/^(fe[89ab].:|169\.254\.)/.test(address))
    .sort((a, b) => Number(a.internal) - Number(b.internal))
    .map(({ address }) => address);
}

function failure(code: string, verb: string, address: Address, cause: NodeJS.ErrnoException): PeerbusError {
  const where = formatAddress({ ...address, id: undefined });
  const advice = ADVICE[cause.code ?? ''] ?? cause.message;
  return new PeerbusError(code, `Cannot ${verb} ${where} (${cause.code ?? 'failed'}). ${advice}`, { cause });
}
