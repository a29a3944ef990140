import type { Server, Socket } from 'node:net';
import { systemServices } from '../../src/core.js';

/** How long connections get to end by themselves. It is real time, since they are real even if the node is not. */
const GRACE = 500;

/** Tracks a server's connections, and returns a function that closes it and them. That is safe to call twice. */
export function closeServer(server: Server): () => Promise<void> {
  const sockets = new Set<Socket>();
  let closing: Promise<void> | undefined;
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
  });
  return () => {
    closing ??= new Promise((resolve) => {
      const deadline = systemServices().clock.after(GRACE, () => {
        for (const socket of sockets) socket.destroy();
      });
      server.close(() => {
        deadline.cancel();
        resolve();
      });
    });
    return closing;
  };
}
