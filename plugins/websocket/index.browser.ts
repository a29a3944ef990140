/** `peerbus/websocket` under the `browser` condition. */

import { Clock, checkOptions, inject, LocalNode, PeerbusError, type Pipe, plugin, Seams } from '../../src/core.js';
import { BrowserPipe } from './browser-pipe.js';
import { SCHEMES, SUBPROTOCOL, urlOf } from './wire.js';

/** The `ws://` and `wss://` transport. In a browser it only dials, and has no options. */
@plugin()
export class Ws {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);

  constructor(options: Record<string, never> = {}) {
    checkOptions('Ws in a browser', options, {});
    inject(Seams).addTransport({ schemes: SCHEMES, dial: (address, signal) => this.dial(urlOf(address), signal) });
  }

  private dial(url: string, signal: AbortSignal): Promise<Pipe> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const socket = new WebSocket(url, SUBPROTOCOL);
      const abort = (): void => {
        reject(signal.reason);
        socket.close();
      };
      signal.addEventListener('abort', abort);
      socket.onopen = () => {
        signal.removeEventListener('abort', abort);
        resolve(new BrowserPipe(socket, url, this.clock, this.node.limits.receiveBuffer));
      };
      socket.onclose = () => {
        signal.removeEventListener('abort', abort);
        const advice = "Check the address, the certificate and the listener's 'origins'";
        reject(
          new PeerbusError('DIAL_FAILED', `Cannot reach ${url}. A browser says why only in its console. ${advice}.`),
        );
      };
    });
  }
}
