import { bytes, createNode, message, on, plugin, request } from '../../dist/src/index.js';
import type { Stack } from '../stack.js';

const Data = message('data', bytes());
const Echo = request('echo', bytes(), bytes());

export const stack: Stack = {
  async serve(count) {
    @plugin()
    class Server {
      @on(Data)
      data(payload: Uint8Array): void {
        count(payload.length);
      }

      @on(Echo)
      echo(payload: Uint8Array): Uint8Array {
        return payload;
      }
    }
    const node = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Server], limits: { maxPeers: 10_000 } });
    return node.addresses[0] as string;
  },

  async client() {
    const node = await createNode();
    return async (address) => {
      const peer = await node.connect(address);
      return {
        async flood(payload, going) {
          while (going()) await peer.send(Data, payload);
        },
        echo: (payload) => peer.request(Echo, payload),
        close: () => peer.disconnect(),
      };
    };
  },
};
