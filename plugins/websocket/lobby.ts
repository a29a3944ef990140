import type { Socket } from 'node:net';
import { type Clock, type Limits, sourceOf, type Timer } from '../../src/core.js';
import { remoteOf } from './visitors.js';

interface Waiting {
  readonly socket: Socket;
  readonly source: string | undefined;
  readonly timer: Timer;
}

/** Bounds the connections to a port of our own that have not yet upgraded, of which the node knows nothing. */
export class Lobby {
  /** Oldest first, and by the two ends, since TLS wraps a socket in another. */
  private readonly waiting = new Map<string, Waiting>();

  constructor(
    private readonly clock: Clock,
    private readonly limits: Pick<Limits, 'maxPending' | 'maxPerIp' | 'handshakeTimeout'>,
  ) {}

  enter(socket: Socket): void {
    // The server takes one in again when it has declined its upgrade.
    if (this.waiting.get(keyOf(socket))?.socket === socket) return;
    const source = sourceOf(remoteOf('ws', socket));
    const all = [...this.waiting.values()];
    const fromSource = all.filter((each) => source !== undefined && each.source === source);
    // One that was reset while it waited to be accepted has no address.
    if (!socket.remoteAddress || fromSource.length >= this.limits.maxPerIp) {
      socket.destroy();
      return;
    }
    const key = keyOf(socket);
    this.waiting.set(key, {
      socket,
      source,
      timer: this.clock.after(this.limits.handshakeTimeout, () => this.drop(key)),
    });
    socket.once('close', () => {
      if (this.waiting.get(key)?.socket === socket) this.drop(key);
    });
    if (this.waiting.size > this.limits.maxPending) this.drop(this.waiting.keys().next().value as string);
  }

  /** The connection is now a pipe, and the node's to bound. */
  leave(socket: Socket): void {
    this.remove(keyOf(socket));
  }

  close(): void {
    for (const key of this.waiting.keys()) this.drop(key);
  }

  private drop(key: string): void {
    this.remove(key)?.destroy();
  }

  private remove(key: string): Socket | undefined {
    const waiting = this.waiting.get(key);
    this.waiting.delete(key);
    waiting?.timer.cancel();
    return waiting?.socket;
  }
}

function keyOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
