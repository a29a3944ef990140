import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import SecretStream from '@hyperswarm/secret-stream';
import Protomux, { type Message } from 'protomux';
import { dialOptions, listen } from './loopback.js';
import { type Outlet, pump } from './pump.js';
import { Replies } from './replies.js';
import type { Client, Connection, Count, Flood, Stack } from './stack.js';

interface Session {
  readonly stream: SecretStream;
  readonly mux: Protomux;
  readonly data: Message;
  readonly echo: Message;
}

function multiplex(stream: SecretStream, count: Count, onEcho: (payload: Uint8Array) => void): Session {
  const mux = new Protomux(stream);
  const channel = mux.createChannel({ protocol: 'bench' });
  const data = channel.addMessage({ onmessage: (payload) => count(payload.length) });
  const echo = channel.addMessage({ onmessage: onEcho });
  channel.open();
  return { stream, mux, data, echo };
}

function accept(onStream: (stream: SecretStream) => void): Promise<string> {
  const keyPair = SecretStream.keyPair();
  return listen(createServer({ noDelay: true }, (socket) => onStream(new SecretStream(false, socket, { keyPair }))));
}

async function dial(port: string, keyPair: object): Promise<SecretStream> {
  const stream = new SecretStream(true, connect(dialOptions(port)), { keyPair }).on('error', ignore);
  if (!(await stream.opened)) throw new Error('The handshake failed.');
  return stream;
}

/** A broken connection shows as messages that never arrive. Its error comes too when the other process just leaves. */
function ignore(): void {}

function messageOutlet({ stream, mux, data }: Session, corked: boolean): Outlet {
  const outlet: Outlet = {
    write: (payload) => data.send(payload),
    drained: () => (mux.drained ? undefined : once(stream, 'drain')),
  };
  return corked ? { ...outlet, cork: () => mux.cork(), uncork: () => mux.uncork() } : outlet;
}

function byteOutlet(stream: SecretStream): Outlet {
  let room = true;
  stream.on('drain', () => {
    room = true;
  });
  return {
    write(payload): boolean {
      room = stream.write(payload);
      return room;
    },
    drained: () => (room ? undefined : once(stream, 'drain')),
  };
}

function connection(stream: SecretStream, corked: boolean): Connection {
  const replies = new Replies();
  const session = multiplex(stream, ignore, replies.arrived);
  const { mux } = session;
  const echo = (payload: Uint8Array): Promise<Uint8Array> => {
    session.echo.send(payload);
    return replies.next();
  };
  // The other end needs no cork, since protomux answers a batch with a batch.
  const echoCorked = (payload: Uint8Array): Promise<Uint8Array> => {
    if (mux.corked === 0) {
      mux.cork();
      process.nextTick(() => mux.uncork());
    }
    return echo(payload);
  };
  return {
    flood: pump([messageOutlet(session, corked)]),
    echo,
    request: corked ? echoCorked : echo,
    close: () => once(stream.end(), 'close'),
  };
}

/** secret-stream and protomux over TCP. With `corked`, the sender batches each tick's messages by hand. */
export function hyperswarm(corked: boolean): Stack {
  return {
    serve: (count) =>
      accept((stream) => {
        const { echo } = multiplex(stream, count, (payload) => void echo.send(payload));
      }),

    serveStream: (count) =>
      accept((stream) => stream.on('error', ignore).on('data', (chunk: Uint8Array) => count(chunk.length))),

    async client(): Promise<Client> {
      const keyPair = SecretStream.keyPair();
      return {
        connect: async (port) => connection(await dial(port, keyPair), corked),
        async connectAll(ports): Promise<Flood> {
          const outlets: Outlet[] = [];
          for (const port of ports) {
            outlets.push(messageOutlet(multiplex(await dial(port, keyPair), ignore, ignore), corked));
          }
          return pump(outlets);
        },
        openStream: async (port) => pump([byteOutlet(await dial(port, keyPair))]),
      };
    },
  };
}

/** Hyperswarm's stack as it is commonly used: a `send` for each message. */
export const stack: Stack = hyperswarm(false);
