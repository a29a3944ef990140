import { bytes, createNode, type IncomingStream, message, on, plugin, request, stream } from 'peerbus';
import type { Client, Connection, Count, Flood, Stack } from './stack.js';

const Data = message('data', bytes());
const Background = message('background', bytes(), { priority: 'low' });
const Echo = request('echo', bytes(), bytes());
const Urgent = request('urgent', bytes(), bytes(), { priority: 'high' });
const Upload = stream('upload');

async function serve(count: Count, peers?: number): Promise<string> {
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

  const node = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Server], limits: { maxPeers: peers } });
  return String(node.addresses[0]);
}

async function client(): Promise<Client> {
  const node = await createNode();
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

/** The built package with its default options, driven as the README shows. */
export const stack: Stack = { serve, serveStream: serve, client };
