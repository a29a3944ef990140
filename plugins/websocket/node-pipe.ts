import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { PeerbusError, Pipe } from '../../src/core.js';
import { closeFailure, MAX_MESSAGE, messagesOf, NORMAL_CLOSURE, textFailure } from './wire.js';

/** For clients and servers alike. */
export const SOCKET_OPTIONS = {
  maxPayload: MAX_MESSAGE,
  // Each piece of an unfinished message pins the buffer that it came in.
  maxFragments: 128,
  maxBufferedChunks: 4096,
  // Ciphertext does not compress.
  perMessageDeflate: false,
  autoPong: false,
};

/** A `Pipe` over a WebSocket of the `ws` library. Back-pressure is that of the socket beneath, in both directions. */
export class NodePipe extends Pipe {
  private failure: Error | undefined;
  private ended = false;

  constructor(
    private readonly webSocket: WebSocket,
    private readonly socket: Duplex,
    readonly remote: string,
  ) {
    super();
    webSocket.on('message', (data: Buffer, isBinary) => {
      if (!isBinary) this.destroy(textFailure());
      else if (!this.ended) this.received(data);
    });
    webSocket.on('ping', (data) => {
      // Answers would pile up for a peer that pings and never reads.
      if (this.hasRoom) webSocket.pong(data);
    });
    webSocket.on('error', (cause) => {
      this.destroy(new PeerbusError('PROTOCOL_ERROR', `The WebSocket failed: ${cause.message}.`, { cause }));
    });
    webSocket.on('close', (code) => this.closed(this.failure ?? (this.ended ? undefined : closeFailure(code))));
    socket.on('drain', () => this.drained());
  }

  write(chunks: readonly Uint8Array[]): boolean {
    if (this.webSocket.readyState !== this.webSocket.OPEN) return true;
    for (const message of messagesOf(chunks)) this.webSocket.send(message);
    return this.hasRoom;
  }

  /** It goes on reading, since the far end's answer to the close comes behind all that it has sent. */
  end(): void {
    this.ended = true;
    this.webSocket.resume();
    this.webSocket.close(NORMAL_CLOSURE);
  }

  destroy(error?: Error): void {
    this.ended = true;
    this.failure ??= error;
    this.webSocket.terminate();
  }

  protected throttle(paused: boolean): void {
    if (paused && !this.ended) this.webSocket.pause();
    else this.webSocket.resume();
  }

  private get hasRoom(): boolean {
    return this.socket.writableLength < this.socket.writableHighWaterMark;
  }
}
