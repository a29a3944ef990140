import { type Clock, PeerbusError, Pipe, type Timer } from '../../src/core.js';
import { closeFailure, messagesOf, NORMAL_CLOSURE, textFailure } from './wire.js';

/** A writer waits while the browser has this much unsent. A hidden page looks only once a second, so it is ample. */
const HIGH_WATER = 2 ** 20;
/** A browser has no event for room in its buffer, so that is looked at this often while a writer waits. */
const POLL_INTERVAL = 4;
/** Nor can a page stop reading. A link's credit holds a peer back; this bounds a server that has no link yet. */
const MAX_UNREAD = 2 ** 20;

/** A `Pipe` over a browser's open WebSocket. */
export class BrowserPipe extends Pipe {
  private poll: Timer | undefined;
  /** What has come since the reader stopped, if it has. */
  private unread: number | undefined;
  private ended = false;

  constructor(
    private readonly socket: WebSocket,
    readonly remote: string,
    private readonly clock: Clock,
    /** What the far end may have been given credit for when the reader stops. */
    private readonly credit: number,
  ) {
    super();
    socket.binaryType = 'arraybuffer';
    socket.onmessage = ({ data }) => this.take(data);
    socket.onclose = ({ code }) => {
      this.release();
      this.closed(this.ended ? undefined : closeFailure(code));
    };
  }

  write(chunks: readonly Uint8Array[]): boolean {
    const { socket } = this;
    if (socket.readyState !== socket.OPEN) return true;
    // No part of a link puts bytes in shared memory.
    for (const message of messagesOf(chunks)) socket.send(message as Uint8Array<ArrayBuffer>);
    if (socket.bufferedAmount < HIGH_WATER) return true;
    this.poll ??= this.clock.every(POLL_INTERVAL, () => this.checkRoom());
    return false;
  }

  end(): void {
    this.ended = true;
    this.socket.close(NORMAL_CLOSURE);
  }

  /** A page cannot reset a connection, so it lets go of this one and leaves the closing to the browser. */
  destroy(error?: Error): void {
    this.release();
    this.socket.close();
    queueMicrotask(() => this.closed(error));
  }

  protected throttle(paused: boolean): void {
    this.unread = paused ? 0 : undefined;
  }

  private take(data: ArrayBuffer | string): void {
    const limit = MAX_UNREAD + this.credit;
    if (typeof data === 'string') {
      this.destroy(textFailure());
    } else if (this.unread !== undefined && this.unread + data.byteLength > limit) {
      this.destroy(
        new PeerbusError('PROTOCOL_ERROR', `${this.remote} sent over ${limit} B that it had no credit for.`),
      );
    } else {
      if (this.unread !== undefined) this.unread += data.byteLength;
      this.received(new Uint8Array(data));
      // Messages reach a hidden page at once, unlike timers, and a peer that reads sends credit.
      if (this.poll) this.checkRoom();
    }
  }

  private checkRoom(): void {
    if (this.socket.bufferedAmount >= HIGH_WATER) return;
    this.stopPolling();
    this.drained();
  }

  private release(): void {
    this.socket.onmessage = null;
    this.socket.onclose = null;
    this.stopPolling();
  }

  private stopPolling(): void {
    this.poll?.cancel();
    this.poll = undefined;
  }
}
