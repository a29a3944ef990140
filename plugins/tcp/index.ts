import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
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
import { dialableHosts } from './interfaces.js';
import { SocketPipe } from './socket-pipe.js';
import { StreamPipe } from './stream-pipe.js';

export { dialableHosts, StreamPipe };

/** How long each IP of a host name gets before the next is tried. Node's 250 ms gives up on distant hosts. */
const ATTEMPT_TIMEOUT = 2000;

/** What to do about the system's errors. */
const ADVICE: Readonly<Record<string, string>> = {
  EACCES: 'This user may not use the port. Pick one above 1023.',
  EADDRINUSE: 'The port is in use. Stop what has it, or use port 0 for any free one.',
  EADDRNOTAVAIL: 'This machine does not have that address. Use 0.0.0.0 for all of its interfaces.',
  EAFNOSUPPORT: 'This machine has no IPv6. Use an IPv4 address.',
  EAI_AGAIN: 'The name server did not answer. Check the network.',
  ECONNREFUSED: 'Nothing listens there. Check the port, and that the node is running.',
  EHOSTUNREACH: 'The host cannot be reached. Check the address, and any firewall on the way.',
  EMFILE: 'This process has too many open files. Raise its limit (ulimit -n), or lower maxPeers.',
  ENETUNREACH: 'This machine has no route to that network. Check the address, and the network.',
  ENOTFOUND: 'The host name is unknown. Check its spelling.',
  ETIMEDOUT: 'The host did not answer. Check the address, and any firewall on the way.',
};

/** The `tcp://` transport, over IPv4 and IPv6. A host name is resolved anew for each dial. */
@plugin()
export class Tcp {
  private readonly log = inject(Logger);

  constructor() {
    inject(Seams).addTransport({ schemes: ['tcp'], dial, listen: (address, accept) => this.listen(address, accept) });
  }

  private async listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    if (address.port === undefined) throw noPort(address, 'Add one, or :0 for any free one');
    const server = createServer({ noDelay: true }, (socket) => {
      // One that was reset while it waited to be accepted has no address.
      if (socket.remoteAddress) accept(pipeOf(socket));
      else socket.destroy();
    });
    try {
      await once(server.listen({ host: address.host, port: address.port }), 'listening');
      server.on('error', (error) => this.log.warn(`Cannot accept a connection. ${adviceOn(error)}`));
      // A listening TCP server always has this form of address.
      const { address: host, port } = server.address() as AddressInfo;
      const current = (): string[] => dialableHosts(host).map((each) => addressOf(each, port));
      return { addresses: current(), current, close: async () => void server.close() };
    } catch (thrown) {
      server.close();
      throw failure('LISTEN_FAILED', 'listen on', address, thrown);
    }
  }
}

function dial(address: Address, signal: AbortSignal): Promise<Pipe> {
  return new Promise((resolve, reject) => {
    const { host, port } = address;
    if (!port) throw noPort(address, "Take the address from the listening node's `addresses`");
    signal.throwIfAborted();
    const socket = connect({
      host,
      port,
      noDelay: true,
      autoSelectFamily: true,
      autoSelectFamilyAttemptTimeout: ATTEMPT_TIMEOUT,
    });
    // It stays a listener, since a failure may already be on its way when the dial is aborted.
    const fail = (thrown: unknown): void => {
      signal.removeEventListener('abort', fail);
      socket.destroy();
      reject(signal.aborted ? signal.reason : failure('DIAL_FAILED', 'reach', address, thrown));
    };
    signal.addEventListener('abort', fail);
    socket.on('error', fail).once('connect', () => {
      signal.removeEventListener('abort', fail);
      resolve(pipeOf(socket.off('error', fail)));
    });
  });
}

function pipeOf(socket: Socket): Pipe {
  return new SocketPipe(socket, addressOf(socket.remoteAddress ?? '0.0.0.0', socket.remotePort ?? 0));
}

function addressOf(host: string, port: number): string {
  return formatAddress({ scheme: 'tcp', id: undefined, host: host.replace(/^::ffff:(?=\d+\.)/, ''), port, path: '' });
}

function noPort(address: Address, advice: string): PeerbusError {
  return new PeerbusError('BAD_ADDRESS', `${addressWithoutId(address)} has no port. ${advice}.`);
}

function failure(code: string, verb: string, address: Address, thrown: unknown): PeerbusError {
  // Node's sockets and servers fail with nothing else.
  const cause = thrown as NodeJS.ErrnoException;
  const what = `Cannot ${verb} ${addressWithoutId(address)} (${cause.code ?? 'failed'})`;
  return new PeerbusError(code, `${what}. ${adviceOn(cause)}`, { cause });
}

function adviceOn(error: NodeJS.ErrnoException): string {
  return ADVICE[error.code ?? ''] ?? error.message;
}

function addressWithoutId(address: Address): string {
  return formatAddress({ ...address, id: undefined });
}
