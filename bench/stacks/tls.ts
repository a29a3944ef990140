import { once } from 'node:events';
import { connect, createSecureContext, createServer, type SecureContext, type TLSSocket } from 'node:tls';
import { generate } from 'selfsigned';
import { deframer, frame } from './framing.js';
import { dialOptions, listen } from './loopback.js';
import { type Outlet, pump } from './pump.js';
import { Replies } from './replies.js';
import type { Client, Connection, Count, Flood, Stack } from './stack.js';

/** The cipher and curve of peerbus's own link. Left alone, Node 24 adds a slower, post-quantum key exchange. */
const SUITE = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_256_GCM_SHA384', ecdhCurve: 'X25519' } as const;

/** With its prefixes, a batch stays near the socket's high-water mark of 64 KiB. Larger ones measured slower. */
const BATCH_BYTES = 60 * 1024;

/** A broken connection shows as messages that never arrive. Its error comes too when the other process just leaves. */
function ignore(): void {}

async function accept(onSocket: (socket: TLSSocket) => void): Promise<string> {
  const { private: key, cert } = await generate(undefined, { keyType: 'ec', algorithm: 'sha256' });
  return listen(createServer({ ...SUITE, key, cert, noDelay: true }, (socket) => onSocket(socket.on('error', ignore))));
}

async function dial(port: string, secureContext: SecureContext): Promise<TLSSocket> {
  const socket = connect({ ...dialOptions(port), secureContext, rejectUnauthorized: false });
  await once(socket.setNoDelay(), 'secureConnect');
  return socket.on('error', ignore);
}

function byteOutlet(socket: TLSSocket): Outlet {
  return {
    write: (payload) => socket.write(payload),
    drained: () => (socket.writableNeedDrain ? once(socket, 'drain') : undefined),
  };
}

function messageOutlet(socket: TLSSocket): Outlet {
  const batch: Uint8Array[] = [];
  const flush = (): boolean => batch.length === 0 || socket.write(frame(batch.splice(0), false));
  return {
    ...byteOutlet(socket),
    write: (payload) => batch.push(payload) * payload.length < BATCH_BYTES || flush(),
    uncork: flush,
  };
}

function answer(socket: TLSSocket, count: Count): void {
  const echoes: Uint8Array[] = [];
  const feed = deframer((payload, echo) => (echo ? echoes.push(payload) : count(payload.length)));
  socket.on('data', (chunk: Buffer) => {
    feed(chunk);
    if (echoes.length > 0) socket.write(frame(echoes.splice(0), true));
  });
}

function connection(socket: TLSSocket): Connection {
  const replies = new Replies();
  const requests: Uint8Array[] = [];
  socket.on('data', deframer(replies.arrived));
  return {
    flood: pump([messageOutlet(socket)]),
    echo(payload): Promise<Uint8Array> {
      socket.write(frame([payload], true));
      return replies.next();
    },
    request(payload): Promise<Uint8Array> {
      if (requests.push(payload) === 1) process.nextTick(() => socket.write(frame(requests.splice(0), true)));
      return replies.next();
    },
    close: () => once(socket.end(), 'close'),
  };
}

/** Bare `node:tls` with batched length prefixes: the limit. It has no multiplexing, and proves no dialer's key. */
export const stack: Stack = {
  serve: (count) => accept((socket) => answer(socket, count)),
  serveStream: (count) => accept((socket) => socket.on('data', (chunk: Buffer) => count(chunk.length))),

  async client(): Promise<Client> {
    const context = createSecureContext({ ...SUITE, ca: [] });
    return {
      connect: async (port) => connection(await dial(port, context)),
      async connectAll(ports): Promise<Flood> {
        const outlets: Outlet[] = [];
        for (const port of ports) outlets.push(messageOutlet(await dial(port, context)));
        return pump(outlets);
      },
      openStream: async (port) => pump([byteOutlet(await dial(port, context))]),
    };
  },
};
