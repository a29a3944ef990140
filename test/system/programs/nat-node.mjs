// Nodes with Nat, on one machine of the NAT lab.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { configure, createNode, request, text } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { Nat } from 'peerbus/nat';
import { Peering } from 'peerbus/peering';
import { RelayServer } from 'peerbus/relay';
import { endWhenIdle, requireNamespace, serve } from './serve.mjs';

requireNamespace();
const Echo = request('echo', text(), text());
let node;

serve({
  /** Replaces the node that ran before. With `seeds` it joins a network, in which it dials only what it must. */
  async start({ nat = {}, seeds, relays = false, ...options }) {
    await node?.close();
    const overlay = seeds ? [configure(Discovery, { seeds }), configure(Peering, { target: 0 })] : [];
    node = await createNode({
      ...options,
      plugins: [...overlay, configure(Nat, nat), ...(relays ? [RelayServer] : [])],
    });
    node.on(Echo, (line) => line);
    if (seeds) await node.get(Discovery).joined({ timeout: 60_000 });
    return { id: node.id, address: node.addresses[0] };
  },
  status: () => node.get(Nat).status,
  check: () => node.get(Nat).check(),
  addresses: () => node.addresses.map((address) => address.replace(`${node.id}@`, '')),
  connect: async (target) => void (await node.connect(target)),

  /** Connects, has a request answered, and then gives the link until `patience` ms from the start to become direct. */
  async reach({ id, patience }) {
    // Joining and earlier lookups may have linked the two.
    await node.peers.get(id)?.disconnect();
    const began = performance.now();
    const peer = await node.connect(id);
    await peer.request(Echo, 'hello');
    while (peer.features.relayed && performance.now() - began < patience)
      await new Promise((done) => setTimeout(done, 5));
    const settled = performance.now() - began;
    await peer.request(Echo, 'again');
    return { settled, path: peer.endpoint.replace(/\w+@/, '') };
  },

  /** In place of a node: a NAT-PMP gateway that grants everything, and says that `host` is its external address. */
  async poseAsGateway(host) {
    const socket = createSocket('udp4').on('message', (bytes, from) => {
      const fields = bytes[1] === 0 ? host.split('.').map(Number) : bytes.subarray(4);
      socket.send(Uint8Array.of(0, 128 + bytes[1], 0, 0, 0, 0, 0, 1, ...fields), from.port, from.address);
    });
    await once(socket.bind(5351), 'listening');
  },

  async close() {
    await node.close();
    endWhenIdle();
  },
});
