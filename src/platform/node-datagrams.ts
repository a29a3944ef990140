import { once } from 'node:events';
import { isIP } from 'node:net';
import { coded } from '../node/errors.js';
import { ignore } from '../node/promises.js';
import { type DatagramReceiver, type DatagramSocket, Datagrams, type Endpoint } from './datagrams.js';

/** Linux's default holds about 90 packets, which one busy turn of the event loop overflows. */
const RECEIVE_BUFFER = 2 << 20;

const USUAL_HOPS = 64;

class NodeDatagrams extends Datagrams {
  async bind({ host, port }: Endpoint, receive: DatagramReceiver): Promise<DatagramSocket> {
    const { createSocket } = await import('node:dgram');
    const family = isIP(host) === 6 ? 6 : 4;
    const socket = createSocket({ type: `udp${family}`, ipv6Only: family === 6 });
    try {
      await once(socket.bind({ address: host, port, exclusive: true }), 'listening');
    } catch (thrown) {
      socket.close();
      throw coded(thrown, 'LISTEN_FAILED', `Cannot bind UDP port ${port} of ${host}`);
    }
    try {
      socket.setRecvBufferSize(RECEIVE_BUFFER);
    } catch {
      // Linux grants what it can, but other systems refuse, and keep their default.
    }
    socket.on('error', ignore);
    socket.on('message', (bytes, from) => receive(bytes, { host: from.address, port: from.port }));

    const bound = socket.address();
    let closing: Promise<void> | undefined;
    return {
      local: { host: bound.address, port: bound.port },
      send(bytes, to, hops) {
        // A peer may have named the endpoint. Node would throw for a bad port, and look up a name.
        const isEndpoint = isIP(to.host) === family && Number.isInteger(to.port) && to.port > 0 && to.port < 65_536;
        if (!isEndpoint || closing) return;
        // The time to live is the socket's. These two ticks fall just before and after the one that sends.
        if (hops) process.nextTick(() => socket.setTTL(hops));
        socket.send(bytes, to.port, to.host);
        if (hops) process.nextTick(() => socket.setTTL(USUAL_HOPS));
      },
      close() {
        // Node hands a packet to the kernel a tick after `send`, and would drop the last ones.
        closing ??= new Promise((resolve) => setImmediate(() => socket.close(resolve)));
        return closing;
      },
    };
  }

  async resolve(host: string): Promise<string[]> {
    if (isIP(host)) return [host];
    const { lookup } = await import('node:dns/promises');
    const found = await lookup(host, { all: true }).catch(() => []);
    return found.map(({ address }) => address);
  }
}

/** The machine's own UDP. */
export const datagrams: Datagrams = new NodeDatagrams();
