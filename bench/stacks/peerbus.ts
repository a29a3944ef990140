import {
  bytes,
  createNode,
  type IncomingStream,
  type LocalNode,
  message,
  type NodeOptions,
  on,
  plugin,
  request,
  stream,
} from 'peerbus';
import type { Client, Connection, Count, Flood, Stack } from './stack.js';

const Data = message('data', bytes());
const Background = message('background', bytes(), { priority: 'low' });
const Echo = request('echo', bytes(), bytes());
const Urgent = request('urgent', bytes(), bytes(), { priority: 'high' });
const Upload = stream('upload');

/** A transport, for both ends. Only the server listens. */
export interface Setup extends Pick<NodeOptions, 'listen' | 'plugins'> {
  /** Resolves once the server has an address. */
  reachable?(node: LocalNode): Promise<void>;
}

async function serve({ listen, plugins = [], reachable }: Setup, count: Count, peers?: number): Promise<string> {
  @plugin()
  class Server {
    @on(Data)
    data(payload: Uint8Array): void {
      count(payload.length);
    }

    @on(Background)
    background(payload: Uint8Array): void {
      count(payload.length);
    }

    @on(Echo)
    echo(payload: Uint8Array): Uint8Array {
      return payload;
    }

    @on(Urgent)
    urgent(payload: Uint8Array): Uint8Array {
      return payload;
    }

    @on(Upload)
    async upload({ readable }: IncomingStream<unknown>): Promise<void> {
      for await (const chunk of readable) count(chunk.length);
    }
  }

  const node = await createNode({ listen, plugins: [...plugins, Server], limits: { maxPeers: peers } });
  await reachable?.(node);
  return String(node.addresses[0]);
}

async function client({ plugins }: Setup): Promise<Client> {
  const node = await createNode({ plugins });
  return {
    async connect(address): Promise<Connection> {
      const peer = await node.connect(address);
      return {
        async flood(payload, another): Promise<void> {
          while (another()) await peer.send(Data, payload);
        },
        async floodLow(payload, another): Promise<void> {
          while (another()) await peer.send(Background, payload);
        },
        echo: (payload) => peer.request(Echo, payload),
        request: (payload) => peer.request(Echo, payload),
        echoHigh: (payload) => peer.request(Urgent, payload),
        close: () => peer.disconnect(),
      };
    },

    async connectAll(addresses): Promise<Flood> {
      for (const address of addresses) await node.connect(address);
      return async (payload, another) => {
        while (another()) await node.broadcast(Data, payload);
      };
    },

    async openStream(address): Promise<Flood> {
      const peer = await node.connect(address);
      const writer = (await peer.open(Upload)).writable.getWriter();
      return async (payload, another) => {
        while (another()) await writer.write(payload);
      };
    },
  };
}

/** The built package over some transport. */
export function peerbusOver(setup: Setup): Stack {
  const served: Stack['serve'] = (count, peers) => serve(setup, count, peers);
  return { serve: served, serveStream: served, client: () => client(setup) };
}

/** The built package with its default options, driven as the README shows. */
export const stack: Stack = peerbusOver({ listen: 'tcp://127.0.0.1:0' });
