import type { Server, Socket } from 'node:net';

/**
 * Bounds a server's connections. When it is full, a newcomer takes the place of one that has shown no token: the oldest
 * of the busiest host. Only if all have shown one is the newcomer closed.
 */
export class Seats {
  private readonly taken = new Set<Socket>();
  /** Oldest first, each with its host. */
  private readonly strangers = new Map<Socket, string | undefined>();

  constructor(server: Server, max: number) {
    server.on('connection', (socket) => {
      this.taken.add(socket);
      this.strangers.set(socket, socket.remoteAddress);
      socket.once('close', () => this.free(socket));
      if (this.taken.size > max) this.dropStranger();
    });
  }

  /** This connection has shown a valid token. */
  reserve(socket: Socket): void {
    this.strangers.delete(socket);
  }

  private free(socket: Socket): void {
    this.taken.delete(socket);
    this.strangers.delete(socket);
  }

  private dropStranger(): void {
    const counts = new Map<string | undefined, number>();
    let most = 0;
    for (const host of this.strangers.values()) {
      const count = (counts.get(host) ?? 0) + 1;
      counts.set(host, count);
      most = Math.max(most, count);
    }
    for (const [socket, host] of this.strangers) {
      if (counts.get(host) !== most) continue;
      this.free(socket);
      socket.destroy();
      return;
    }
  }
}
