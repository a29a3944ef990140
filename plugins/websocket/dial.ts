import type { Socket } from 'node:net';
import { WebSocket } from 'ws';
import { type Address, PeerbusError, type Pipe, printable } from '../../src/core.js';
import { NodePipe, SOCKET_OPTIONS } from './node-pipe.js';
import type { WsOptions } from './options.js';
import { remoteOf } from './visitors.js';
import { SUBPROTOCOL, urlOf } from './wire.js';

/** Each IP of a host name gets 2 s before the next is tried, as over TCP. Node's 250 ms gives up on distant hosts. */
const CONNECT_OPTIONS = { autoSelectFamily: true, autoSelectFamilyAttemptTimeout: 2000 };

/** Opens a WebSocket from Node. It follows no redirect, so it reaches only the host that the node agreed to dial. */
export function dial(address: Address, signal: AbortSignal, { ca }: WsOptions): Promise<Pipe> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const url = urlOf(address);
    if (address.port === 0) {
      throw new PeerbusError('BAD_ADDRESS', `${url} has no port. Take the address from the listener's \`addresses\`.`);
    }
    const webSocket = new WebSocket(url, SUBPROTOCOL, { ...SOCKET_OPTIONS, ...CONNECT_OPTIONS, ca });
    let socket: Socket;
    const abort = (): void => webSocket.terminate();
    const fail = (cause: NodeJS.ErrnoException): void => {
      signal.removeEventListener('abort', abort);
      const problem = `Cannot reach ${url} (${printable(cause.message || String(cause.code))}). ${adviceOn(cause)}.`;
      reject(signal.aborted ? signal.reason : new PeerbusError('DIAL_FAILED', problem, { cause }));
    };
    signal.addEventListener('abort', abort);
    webSocket.on('error', fail);
    webSocket.once('upgrade', (response) => {
      socket = response.socket;
    });
    webSocket.once('open', () => {
      signal.removeEventListener('abort', abort);
      resolve(new NodePipe(webSocket.off('error', fail), socket, remoteOf(address.scheme, socket)));
    });
  });
}

function adviceOn({ code = '', message }: NodeJS.ErrnoException): string {
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return 'Dial it by a name that its certificate has';
  if (/CERT|SIGNATURE/.test(code)) return "If its certificate is from an authority of your own, give that as Ws's 'ca'";
  if (/server response|subprotocol/.test(message)) return 'Check the path, and that any proxy passes WebSockets on';
  return 'Check the scheme, the host and the port, and that the node is running';
}
