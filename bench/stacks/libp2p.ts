import { once } from 'node:events';
import type { Stream } from '@libp2p/interface';
import { noise } from '@libp2p/noise';
import { tcp } from '@libp2p/tcp';
import { yamux } from '@libp2p/yamux';
import { multiaddr } from '@multiformats/multiaddr';
import { createLibp2p, type Libp2p } from 'libp2p';
import { deframer, frame } from './framing.js';
import { type Outlet, pump } from './pump.js';
import { Replies } from './replies.js';
import type { Client, Connection, Count, Flood, Stack } from './stack.js';

const MESSAGES = '/bench/messages/1';
const REQUEST = '/bench/request/1';
const BYTES = '/bench/bytes/1';
const UNLIMITED = 1_000_000;
const STREAM_LIMITS = { maxInboundStreams: UNLIMITED, maxOutboundStreams: UNLIMITED };

/** Its limits on streams, on connections and on their rate are lifted. It chooses native crypto and noDelay itself. */
function start(listen: string[]): Promise<Libp2p> {
  return createLibp2p({
    addresses: { listen },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux(STREAM_LIMITS)],
    connectionManager: {
      maxConnections: UNLIMITED,
      inboundConnectionThreshold: UNLIMITED,
      maxIncomingPendingConnections: UNLIMITED,
    },
    connectionMonitor: { enabled: false },
  });
}

/** Hands over the pieces of what arrives as they are, since joining them would copy. */
function read(stream: Stream, onChunk: (chunk: Uint8Array) => void): void {
  stream.addEventListener('message', ({ data }) => {
    if (data instanceof Uint8Array) onChunk(data);
    else for (const chunk of data) onChunk(chunk);
  });
}

function outlet(stream: Stream, encode: (payload: Uint8Array) => Uint8Array): Outlet {
  // Not `onDrain()`: it keeps its first promise, so later calls resolve at once.
  async function drain(): Promise<void> {
    while (stream.writableNeedsDrain) await once(stream, 'drain');
  }
  return {
    write: (payload) => stream.send(encode(payload)),
    drained: () => (stream.writableNeedsDrain ? drain() : undefined),
  };
}

function messageOutlet(stream: Stream): Outlet {
  return outlet(stream, (payload) => frame([payload], false));
}

async function serve(count: Count): Promise<string> {
  const node = await start(['/ip4/127.0.0.1/tcp/0']);
  const onMessages = (stream: Stream): void => {
    read(
      stream,
      deframer((payload, echo) => (echo ? stream.send(frame([payload], true)) : count(payload.length))),
    );
  };
  const onRequest = (stream: Stream): void => {
    read(
      stream,
      deframer((payload) => {
        stream.send(frame([payload], true));
        void stream.close();
      }),
    );
  };
  await node.handle(MESSAGES, onMessages);
  await node.handle(REQUEST, onRequest, STREAM_LIMITS);
  await node.handle(BYTES, (stream) => read(stream, (chunk) => count(chunk.length)));
  return String(node.getMultiaddrs()[0]);
}

async function connect(node: Libp2p, address: string): Promise<Connection> {
  const connection = await node.dial(multiaddr(address));
  const stream = await connection.newStream(MESSAGES);
  const replies = new Replies();
  read(stream, deframer(replies.arrived));
  let background: Flood | undefined;
  return {
    flood: pump([messageOutlet(stream)]),
    // It has no priorities, but with a stream of its own a transfer does not use up the window of the echoes.
    async floodLow(payload, another): Promise<void> {
      background ??= pump([messageOutlet(await connection.newStream(MESSAGES))]);
      await background(payload, another);
    },
    echo(payload): Promise<Uint8Array> {
      stream.send(frame([payload], true));
      return replies.next();
    },
    async request(payload): Promise<Uint8Array> {
      const own = await connection.newStream(REQUEST, STREAM_LIMITS);
      const reply = new Promise<Uint8Array>((resolve) => read(own, deframer(resolve)));
      own.send(frame([payload], true));
      await own.close();
      return reply;
    },
    close: () => connection.close(),
  };
}

async function client(): Promise<Client> {
  const node = await start([]);
  return {
    connect: (address) => connect(node, address),
    async connectAll(addresses): Promise<Flood> {
      const outlets: Outlet[] = [];
      for (const address of addresses)
        outlets.push(messageOutlet(await node.dialProtocol(multiaddr(address), MESSAGES)));
      return pump(outlets);
    },
    async openStream(address): Promise<Flood> {
      return pump([outlet(await node.dialProtocol(multiaddr(address), BYTES), (payload) => payload)]);
    },
  };
}

/** js-libp2p with tcp, noise and yamux. Messages share one long-lived stream. */
export const stack: Stack = { serve, serveStream: serve, client };
