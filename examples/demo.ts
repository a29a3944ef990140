// What `npm start` runs: five nodes on loopback TCP, and then a network that grows from one seed.
import { configure, createNode, json, type LocalNode, message, msgpack, on, plugin, request, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';

const News = message('news', text());
const Prize = message('prize', msgpack<{ coins: number }>());
const Headline = message('headline', text(), { gossip: true });
const Sum = request('math/sum', json<number[]>(), json<number>());

@plugin({ name: 'player' })
class Player {
  constructor(private readonly options: { name: string }) {}

  @on(News)
  read(line: string): void {
    console.log(`  ${this.options.name} reads: ${line}`);
  }

  @on(Prize)
  collect({ coins }: { coins: number }): void {
    console.log(`  ${this.options.name} wins ${coins} coins`);
  }

  @on(Sum)
  sum(numbers: number[]): number {
    return numbers.reduce((a, b) => a + b, 0);
  }
}

const host = await createNode({ listen: 'tcp://127.0.0.1:0' });
console.log(`The host listens on ${host.addresses[0]}`);

const players = [];
for (const name of ['north', 'east', 'south', 'west']) {
  const player = await createNode({ plugins: [configure(Player, { name })] });
  await player.connect(host.addresses);
  console.log(`  ${name} connects as ${player.id.slice(0, 8)}`);
  players.push(player);
}

/** Messages of one priority keep their order, so these replies also show that all before them was handled. */
const askAll = (): Promise<number[]> =>
  Promise.all([...host.peers.values()].map((peer) => peer.request(Sum, [1, 2, 3])));

console.log('\nA request to each, in JSON');
console.log(`  1 + 2 + 3 = ${(await askAll()).join(', ')}`);

console.log('\nA broadcast to all, as text');
await host.broadcast(News, 'the game begins');
await askAll();

console.log('\nA broadcast to 2 random peers, in msgpack');
await host.broadcastRandom(Prize, { coins: 10 }, 2);

await host.close();
await Promise.all(players.map((player) => player.close()));

/** Starts a node that knows only the seeds, and finds the others by itself. */
async function join(seeds: readonly string[]): Promise<LocalNode> {
  const node = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [configure(Discovery, { seeds }), Broadcast] });
  await node.get(Discovery).joined();
  return node;
}

console.log('\nSix nodes join from one seed, which then leaves');
const seed = await join([]);
const author = await join(seed.addresses);
const readers: LocalNode[] = [];
while (readers.length < 5) readers.push(await join(seed.addresses));
await seed.close();

console.log(`  ${author.id.slice(0, 8)} publishes to the whole network`);
const arrivals = readers.map(
  (reader) =>
    new Promise<void>((resolve) => {
      reader.on(Headline, (line, { origin }) => {
        console.log(`  ${reader.id.slice(0, 8)} reads, signed by ${origin.slice(0, 8)}: ${line}`);
        resolve();
      });
    }),
);
await author.get(Broadcast).publish(Headline, 'no server needed');
await Promise.all(arrivals);

await Promise.all([author, ...readers].map((node) => node.close()));
console.log('\nEvery node has closed.');
