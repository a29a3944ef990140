import { configure, message, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { HolePunch } from 'peerbus/punch';
import { Relay, RelayServer } from 'peerbus/relay';
import { Reliable } from 'peerbus/reliable';
import { Utp } from 'peerbus/utp';
import { Count, Demo, Echo, enodeOf, Sum } from '../rlpx/nodes.js';
import { RLPX_PAYLOADS, STREAM, VALUES } from './layers.js';
import { type Scene, survives } from './tampering.js';

const News = message('news', text(), { gossip: true });

survives('the messages of the overlay and of Reliable', { layer: VALUES, usual: 15 }, async ({ sim, add, attempt }) => {
  const nodes = [];
  while (nodes.length < 3) {
    const node = await add({ plugins: [configure(Discovery, { seeds: nodes[0]?.addresses }), Broadcast, Reliable] });
    node.on(News, () => {});
    nodes.push(node);
    await attempt(node.get(Discovery).joined({ timeout: 10_000 }));
  }
  const [a, b, c] = nodes;
  await attempt(a.get(Kademlia).put('key', Uint8Array.of(1)));
  await attempt(b.get(Kademlia).announce('topic'));
  await attempt(c.get(Kademlia).getAll('key'));
  await attempt(c.get(Kademlia).providers('topic'));
  for (const node of nodes) await attempt(node.get(Broadcast).publish(News, 'news'));
  for (const node of [a, b]) await attempt(node.get(Reliable).send(c.addresses, News, 'letter', { ttl: 10_000 }));
  await sim.sleep(5000);
});

survives('the messages of relays and of punching', { layer: VALUES, usual: 15 }, async ({ sim, add, attempt }) => {
  const listen = ['sim://0.0.0.0:1', 'utp://0.0.0.0:2'];
  const relay = await add({ listen, plugins: [RelayServer, Utp] });
  const options = {
    listen: listen[1],
    inbound: false,
    plugins: [configure(Relay, { relays: relay.addresses }), HolePunch, Utp],
  };
  const [a, b] = [await add(options), await add(options)];
  await sim.sleep(3000);
  await attempt(a.connect(b.addresses));
  await sim.sleep(10_000);
});

async function rlpx({ sim, add, attempt }: Scene) {
  const options = { listen: ['sim://0.0.0.0:1', 'enode://0.0.0.0:30303'], plugins: [Demo] };
  const [a, b] = [await add(options), await add(options)];
  b.on(Count, () => {});
  b.on(Echo, (value) => value);
  b.on(Sum, (numbers) => numbers.length);
  const peer = await attempt(a.connect(enodeOf(b)));
  await attempt(peer?.send(Count, 7));
  await attempt(peer?.request(Echo, new Uint8Array(300)));
  await attempt(peer?.request(Sum, [1, 300, 70_000]));
  await attempt(peer?.ping());
  await peer?.disconnect();
  await sim.sleep(100);
}

survives("RLPx's handshake and frames", { layer: STREAM, usual: 6 }, rlpx);
survives("RLPx's Hello, snappy, request ids and Disconnect", { layer: RLPX_PAYLOADS, usual: 12 }, rlpx);
