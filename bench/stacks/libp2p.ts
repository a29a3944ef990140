import { once } from 'node:events';
import { noise } from '@libp2p/noise';
import { tcp } from '@libp2p/tcp';
import { yamux } from '@libp2p/yamux';
import { multiaddr } from '@multiformats/multiaddr';
import { createLibp2p, type Libp2p } from 'libp2p';
import { deframer, frame } from '../framing.js';
import type { Stack } from '../stack.js';

const PROTOCOL = '/bench/1';

/** Its limits on connections, and on their rate from one host, are lifted. */
function start(listen: string[]): Promise<Libp2p> {
  return createLibp2p({
    addresses: { listen },
    transports: [tcp({ dialOpts: { noDelay: true }, listenOpts: { noDelay: true } })],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionManager: { maxConnections: 1e5, inboundConnectionThreshold: 1e9, maxIncomingPendingConnections: 1e5 },
    connectionMonitor: { enabled: false },
  });
}

export const stack: Stack = {
  async serve(count) {
    const node = await start(['/ip4/127.0.0.1/tcp/0']);
    await node.handle(PROTOCOL, (stream) => {
      const feed = deframer((payload, echo) => (echo ? stream.send(frame(payload, true)) : count(payload.length)));
      stream.addEventListener('message', ({ data }) => feed(data.subarray()));
    });
    return String(node.getMultiaddrs()[0]);
  },

  async client() {
    const node = await start([]);
    return async (address) => {
      const connection = await node.dial(multiaddr(address));
      const stream = await connection.newStream(PROTOCOL);
      let answered = (_: unknown): void => {};
      const feed = deframer((payload) => answered(payload));
      stream.addEventListener('message', ({ data }) => feed(data.subarray()));
      return {
        async flood(payload, going) {
          while (going()) {
            if (stream.send(frame(payload, false))) continue;
            while (stream.writableNeedsDrain) await once(stream, 'drain');
          }
        },
        echo: (payload) =>
          new Promise((resolve) => {
            answered = resolve;
            stream.send(frame(payload, true));
          }),
        close: () => connection.close(),
      };
    };
  },
};
