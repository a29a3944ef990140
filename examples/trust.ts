// A node that admits only those on its list. Run it with: npx tsx examples/trust.ts
import { configure, createNode, type LocalNode } from 'peerbus';
import { Trust } from 'peerbus/trust';

await using laptop = await createNode({ client: 'laptop' });
await using stranger = await createNode({ client: 'stranger' });
await using home = await createNode({
  listen: 'tcp://127.0.0.1:0',
  plugins: [configure(Trust, { strict: true, peers: [{ name: 'laptop', id: laptop.id }] })],
});

async function knock(node: LocalNode): Promise<void> {
  const outcome = await node.connect(home.addresses).then(
    () => 'connected',
    (error) => error.code,
  );
  console.log(`${node.client}: ${outcome}`);
}

await knock(stranger);
await knock(laptop);

const link = laptop.peers.get(home.id);
await home.get(Trust).remove('laptop');
await link?.closed;
await knock(laptop);
