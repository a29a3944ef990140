// A node that finds its peers by multicast DNS.
import { configure, createNode } from 'peerbus';
import { Mdns } from 'peerbus/mdns';
import { endWhenIdle, requireNamespace, serve } from './serve.mjs';

requireNamespace();
let node;

serve({
  async start({ mdns = {}, ...options }) {
    node = await createNode({ listen: 'tcp://0.0.0.0:0', ...options, plugins: [configure(Mdns, mdns)] });
    return node.id;
  },
  peers: () => [...node.peers.keys()].sort(),
  async close() {
    await node.close();
    endWhenIdle();
  },
});
