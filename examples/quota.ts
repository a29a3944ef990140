// A client spreads its requests over two servers, and overdraws neither. Run it with: npx tsx examples/quota.ts
import { configure, createNode, json, on, plugin, request } from 'peerbus';
import { price, Quota, RateCaps } from 'peerbus/quota';

const Squares = request('squares', json<number[]>(), json<number[]>());

@plugin()
class Squarer {
  @on(Squares)
  square(numbers: number[]): number[] {
    return numbers.map((n) => n * n);
  }
}

const prices = [price(Squares, { base: 10, perItem: 5, items: (numbers) => numbers.length })];
const plugins = [
  Squarer,
  configure(Quota, { buffer: 100, recharge: 200, prices }),
  configure(RateCaps, { upload: 1_000_000, uploadPerPeer: 100_000 }),
];
await using north = await createNode({ client: 'north', listen: 'tcp://127.0.0.1:0', plugins });
await using south = await createNode({ client: 'south', listen: 'tcp://127.0.0.1:0', plugins });
await using client = await createNode({ plugins: [Quota] });
const servers = await Promise.all([north, south].map((node) => client.connect(node.addresses)));

// Each costs 20, so ten fit the two budgets at once, and the rest wait for them to recharge.
const quota = client.get(Quota);
const asked = Array.from({ length: 20 }, (_, n) => quota.requestSoonest(servers, Squares, [n, n + 1], { items: 2 }));
const answers = await Promise.all(asked);
for (const server of servers) {
  console.log(`${server.client} served ${answers.filter(({ peer }) => peer === server).length}`);
}

await using greedy = await createNode();
const peer = await greedy.connect(north.addresses);
await Promise.allSettled(Array.from({ length: 100 }, () => peer.request(Squares, [1, 2])));
console.log(`a client that does not wait: ${(await peer.closed).code}`);
