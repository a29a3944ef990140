import { createNode, inject, message, request } from 'peerbus';
import { Rlpx, rlp } from 'peerbus/rlpx';
import { oneToOne } from './one-to-one.js';
import type { Stack } from './stack.js';

const Data = message('data', rlp(rlp.bytes));
const Echo = request('echo', rlp(rlp.bytes), rlp(rlp.bytes));

class Bench {
  constructor() {
    inject(Rlpx).addCapability({ name: 'bench', version: 1, messages: { 0: Data, 1: Echo, 2: Echo.reply } });
  }
}

/** `peerbus/rlpx` with its default options. */
export const stack: Stack = oneToOne(
  async (count) => {
    const node = await createNode({ listen: 'enode://127.0.0.1:0', plugins: [Bench] });
    node.on(Data, (payload) => count(payload.length));
    node.on(Echo, (payload) => payload);
    return String(node.addresses[0]);
  },
  async () => {
    const node = await createNode({ plugins: [Bench] });
    return async (address) => {
      const peer = await node.connect(address);
      return {
        async flood(payload, another): Promise<void> {
          while (another()) await peer.send(Data, payload);
        },
        echo: (payload) => peer.request(Echo, payload),
        request: (payload) => peer.request(Echo, payload),
        close: () => peer.disconnect(),
      };
    };
  },
);
