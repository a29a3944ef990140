// A node of the overlay on loopback, with a data directory.
import { configure, createNode, message, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { endWhenIdle, serve } from './serve.mjs';

const News = message('news', text(), { gossip: true });
const heard = [];
let node;

serve({
  async start({ seeds, ...options }) {
    node = await createNode({ ...options, plugins: [configure(Discovery, { seeds }), Broadcast] });
    node.on(News, (line, { origin }) => heard.push(`${origin} ${line}`));
    await node.get(Discovery).joined();
    return { id: node.id, address: node.addresses[0] };
  },
  async publish(line) {
    await node.get(Broadcast).publish(News, line, { self: true });
  },
  heard: (line) => heard.filter((each) => each.endsWith(line)).sort(),
  async close() {
    await node.close();
    endWhenIdle();
  },
});
