// A node with Relay and HolePunch alone, or else a relay.
import { configure, createNode, json, message } from 'peerbus';
import { HolePunch } from 'peerbus/punch';
import { Relay, RelayServer } from 'peerbus/relay';
import { serve } from './serve.mjs';

const Count = message('count', json());
const got = [];
let node;

serve({
  async relay() {
    node = await createNode({ listen: 'tcp://0.0.0.0:0', plugins: [RelayServer] });
    return node.addresses;
  },

  async start(relays) {
    const plugins = [configure(Relay, { relays }), HolePunch];
    node = await createNode({ listen: 'tcp://0.0.0.0:0', advertise: [], plugins });
    // Each number goes there and back.
    node.on(Count, (number, { peer }) => (peer.direction === 'inbound' ? peer.send(Count, number) : got.push(number)));
    await node.get(Relay).reserved();
    return node.id;
  },

  /** Connects, and counts until the link is direct or `patience` is over. */
  async reach({ id, patience }) {
    const start = performance.now();
    const peer = await node.connect(id);
    let sent = 0;
    got.length = 0;
    const count = async () => {
      await peer.send(Count, sent++);
      await new Promise((resolve) => setTimeout(resolve, 2));
    };
    while (peer.features.relayed && performance.now() - start < patience) await count();

    for (const last = sent + 20; sent < last; ) await count();
    while (got.length < sent && peer.connected) await peer.ping();
    return { endpoint: peer.endpoint, whole: got.length === sent && got.every((number, at) => number === at) };
  },
});
