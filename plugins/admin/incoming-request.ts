import { IncomingMessage } from 'node:http';

const ASKS_UPGRADE = Symbol('asksUpgrade');

/**
 * A request that counts as an upgrade only if it is for a WebSocket. Java's client and `curl --http2` offer HTTP/2 in
 * an ordinary request, which Node would not serve while anything listens for upgrades.
 */
export class IncomingRequest extends IncomingMessage {
  /** No field, since Node's constructor sets it. */
  declare private [ASKS_UPGRADE]: boolean;

  get upgrade(): boolean {
    return this[ASKS_UPGRADE] && (this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket');
  }

  set upgrade(asks: boolean) {
    this[ASKS_UPGRADE] = asks;
  }
}
