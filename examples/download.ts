// A hash chain, fetched from three simulated peers of which one lies. Run: npx tsx examples/download.ts
import { createHash } from 'node:crypto';
import { request } from 'peerbus';
import { Downloader } from 'peerbus/downloader';
import { simulate } from 'peerbus/sim';

interface Block {
  parent: string;
  text: string;
}
const GetBlocks = request<{ from: number; count: number }, Block[]>('chain/blocks');
const hashOf = ({ parent, text }: Block): string => createHash('sha256').update(`${parent}/${text}`).digest('hex');

// Newest first, so that each block vouches for the next in the list.
const chain: Block[] = [];
for (let height = 0; height < 2000; height++) {
  chain.unshift({ parent: chain[0] ? hashOf(chain[0]) : '', text: `block ${height}` });
}
const forgery = chain.map((block) => ({ ...block, text: 'pay the liar' }));

await simulate({ seed: 1, latency: [20, 80] }, async (sim) => {
  const node = await sim.add({ plugins: [Downloader] });
  node.events.on('peerDisconnect', (peer, { code }) => {
    if (code === 'BAD_DATA') console.log(`Dropped ${sim.info(peer.id).name}`);
  });
  const GetTip = request<null, string>('chain/tip');
  for (const [name, blocks, bandwidth] of [
    ['quick', chain, 80_000],
    ['slow', chain, 20_000],
    ['liar', forgery, 80_000],
  ] as const) {
    const server = await sim.add({ name, bandwidth });
    server.on(GetTip, () => blocks.slice(0, 1).map(hashOf).join());
    server.on(GetBlocks, ({ from, count }) => blocks.slice(from, from + count));
    await node.connect(server.addresses);
  }

  const downloader = node.get(Downloader);
  const { answer: tip } = await downloader.agree({
    ask: (peer, bounds) => peer.request(GetTip, null, bounds),
    key: (hash) => hash,
    quorum: 2,
  });
  const senders = new Map<string | undefined, number>();
  const download = downloader.start<number, Block>({
    items: chain.keys(),
    itemSize: 90,
    contiguous: true,
    fetch: (peer, places, bounds) => peer.request(GetBlocks, { from: places[0] ?? 0, count: places.length }, bounds),
    verify: (block) => typeof block.parent === 'string' && typeof block.text === 'string',
    follows: (block, previous) => hashOf(block) === (previous?.parent ?? tip),
    deliver(results) {
      for (const { peer } of results) {
        const { name } = sim.info(peer.id);
        senders.set(name, (senders.get(name) ?? 0) + 1);
      }
    },
  });
  const { delivered } = await download.done;
  console.log(`${delivered} blocks:`, Object.fromEntries(senders));
});
