// A bare UDP socket, to see what a NAT does without peerbus.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { requireNamespace, serve } from './serve.mjs';

requireNamespace();
const sockets = new Map();
const heard = [];

serve({
  async bind(port) {
    const socket = createSocket('udp4').on('message', (bytes, from) => heard.push({ text: `${bytes}`, ...from }));
    sockets.set(port, socket);
    await once(socket.bind(port), 'listening');
  },
  send: ({ from, text, host, port }) => new Promise((sent) => sockets.get(from).send(text, port, host, sent)),
  heard: () => heard,
});
