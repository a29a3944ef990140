// One end of a bulk transfer over any transport.
import { createHash, randomBytes } from 'node:crypto';
import { configure, createNode, stream } from 'peerbus';
import { serve } from './serve.mjs';

const Bulk = stream('bulk');
const CHUNK = 250_000;
let node;
let received;

serve({
  /** `plugin` is the subpath and the class, as in `utp#Utp`. */
  async start({ plugin, options, listen }) {
    const [subpath, name] = plugin.split('#');
    node = await createNode({
      listen,
      plugins: [configure((await import(`peerbus/${subpath}`))[name], options)],
      limits: { handshakeTimeout: 30_000, dialTimeout: 30_000 },
    });
    node.on(Bulk, async ({ readable, writable }) => {
      const hash = createHash('sha256');
      let size = 0;
      for await (const chunk of readable) {
        hash.update(chunk);
        size += chunk.length;
      }
      received = { size, hash: hash.digest('hex') };
      await writable.close();
    });
    return node.addresses;
  },

  /** Resolves to what it sent, once the far end has read it all. */
  async send({ addresses, size }) {
    const peer = await node.connect(addresses);
    const { readable, writable } = await peer.open(Bulk);
    const writer = writable.getWriter();
    const hash = createHash('sha256');
    for (let left = size; left > 0; left -= CHUNK) {
      const chunk = randomBytes(Math.min(left, CHUNK));
      hash.update(chunk);
      await writer.write(chunk);
    }
    await writer.close();
    await readable.getReader().read();
    return { size, hash: hash.digest('hex') };
  },

  received: () => received,
});
