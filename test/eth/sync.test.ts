import { Clock, configure, createNode, type Store } from 'peerbus';
import { type Block, createBlock, Eth, NewBlockHashes, type SyncProgress } from 'peerbus/eth';
import { describe, expect, test } from 'vitest';
import { chainOf, grow, hashOf, NETWORK, tip } from './chains.js';
import { LIES, tamper } from './lies.js';
import { countRequests, enodeOf, onNet } from './network.js';

const { genesis } = NETWORK;
const blocks = grow(genesis, 300);
const head = tip(blocks).hash;
const own = (list: readonly Block[] = blocks) => ({ chain: chainOf(genesis, list) });
/** The main chain up to the number `ancestor`, and then other blocks. */
const forked = (ancestor: number, count: number) => [
  ...blocks.slice(0, ancestor),
  ...grow(blocks[ancestor - 1].header, count, 'fork'),
];

async function stored({ chain, head: { number } }: Eth): Promise<Block[]> {
  const list = [];
  for (let at = 1; at <= number; at++) {
    const header = await chain.header(at);
    list.push({ header, body: await chain.body?.(header.hash), receipts: await chain.receipts?.(header.hash) });
  }
  return list;
}

/** Far quicker than a deep comparison of so many byte arrays. */
const text = (list: readonly Block[]) =>
  list.map(({ header, body, receipts }) =>
    JSON.stringify([header.hash, body, receipts], (_, value) =>
      value instanceof Uint8Array ? Buffer.from(value).toString('hex') : typeof value === 'bigint' ? `${value}` : value,
    ),
  );

test.each([
  ['headers', ({ header }) => ({ header }), 300],
  ['bodies', ({ header, body }) => ({ header, body }), 0],
  ['receipts', (block) => block, 0],
] as const)('syncs %s from peers of both versions, and serves them on', (mode, part, earliest) =>
  onNet(async (net) => {
    const client = await net.add();
    const servers = [await net.serve(client, [], { ...own(), versions: [68] }), await net.serve(client, [], own())];
    const asked = servers.map(({ node }) => countRequests(node, new RegExp(mode)));
    const reports: SyncProgress[] = [];
    const sync = client.eth.sync({ head, mode, onProgress: (progress) => reports.push(progress) });
    expect(await sync.done).toEqual(tip(blocks));
    expect(text(await stored(client.eth))).toEqual(text(blocks.map(part)));
    for (const { count } of asked) expect(count).toBeGreaterThan(1);
    expect([...new Set(reports.map(({ phase }) => phase))]).toEqual(['headers', 'blocks', 'waiting']);
    expect(sync.progress).toEqual({ phase: 'waiting', head: 300, target: 300, linked: 1 });

    const next = await net.add();
    expect(next.eth.statusOf(await next.node.connect(enodeOf(client.node)))).toMatchObject({ earliest, latest: 300 });
  }),
);

test('a run of empty blocks, which needs no request, lets I/O have a turn', async () => {
  const empty = [createBlock(genesis)];
  while (empty.length < 200) empty.push(createBlock(tip(empty)));
  const plugins = (options = {}) => [configure(Eth, { network: NETWORK, ...options })];
  await using server = await createNode({ listen: 'enode://127.0.0.1:0', plugins: plugins(own(empty)) });
  await using node = await createNode({ plugins: plugins() });
  await node.connect(server.addresses);
  const eth = node.get(Eth);
  const phaseAtTurn = new Promise((resolve) =>
    eth.events.on('head', () => setImmediate(() => resolve(sync.progress.phase))),
  );
  const sync = eth.sync({ head: tip(empty).hash });
  await sync.done;
  expect(await phaseAtTurn).toBe('blocks');
});

describe('with a bad peer', () => {
  test.each(['get-block-headers', 'get-block-bodies', 'get-receipts'])(
    'one that lies in reply to %s is dropped',
    (name) =>
      onNet(async (net) => {
        const client = await net.add();
        const liar = await net.serve(client, [], own(), { plugins: [tamper({ [name]: LIES[name] })] });
        const honest = await net.serve(client, [], own());
        await client.eth.sync({ head, mode: 'receipts' }).done;
        expect(text(await stored(client.eth))).toEqual(text(blocks));
        expect(await liar.peer.closed).toMatchObject({ code: 'BAD_DATA', remote: false });
        expect(honest.peer.connected).toBe(true);
      }),
  );

  test('one that is silent, behind, on a recent fork, short in its replies or without some bodies is not blamed', () =>
    onNet(async (net) => {
      const client = await net.add();
      const never = () => new Promise(() => {});
      const { chain } = own();
      const servers = [
        await net.serve(client, [], own(), {
          plugins: [tamper({ 'get-block-headers': never, 'get-block-bodies': never })],
        }),
        await net.serve(client, [], own(blocks.slice(0, 100))),
        await net.serve(client, [], own(forked(180, 130))),
        await net.serve(client, [], {
          chain: { ...chain, body: (hash) => (hash[0] % 2 ? chain.body(hash) : undefined) },
        }),
        await net.serve(client, [], { chain, maxReplySize: 1500 }),
      ];
      await client.eth.sync({ head, mode: 'receipts' }).done;
      expect(text(await stored(client.eth))).toEqual(text(blocks));
      expect(servers.map(({ peer }) => peer.connected)).toEqual(Array(5).fill(true));
    }));

  test('one whose headers link among themselves, but not to the target, is dropped where no fork explains it', () =>
    onNet(async (net) => {
      const client = await net.add();
      await net.serve(client, [], own());
      const other = await net.serve(client, [], own(grow(genesis, 300, 'other')));
      await client.eth.sync({ head, mode: 'headers', maxReorg: 4 }).done;
      expect(await other.peer.closed).toMatchObject({ code: 'BAD_DATA' });
    }));

  test('an eth/69 peer is not asked for bodies below its earliest', () =>
    onNet(async (net) => {
      const client = await net.add();
      const { chain } = own();
      const asked: number[] = [];
      const body = async (hash) => asked.push((await chain.header(hash)).number) && chain.body(hash);
      await net.serve(client, [], { chain: { ...chain, body, head: () => ({ header: tip(blocks), earliest: 200 }) } });
      await net.serve(client, [], own());
      await client.eth.sync({ head }).done;
      expect(Math.min(...asked)).toBe(200);
    }));
});

describe('by quorum', () => {
  test('takes the highest block that enough peers have, whatever fresh nodes and a boaster say', () =>
    onNet(async (net) => {
      const client = await net.add();
      const chains = [[], [], forked(90, 60), blocks.slice(0, 120), blocks.slice(0, 100)];
      for (const [place, list] of chains.entries()) {
        await net.serve(client, [], { ...own(list), versions: [place % 2 ? 68 : 69] });
      }
      expect(await client.eth.sync({ quorum: 2, mode: 'headers' }).done).toEqual(blocks[99].header);
    }));

  test('counts only the peers that it is told to, and fails if they are too few', () =>
    onNet(async (net) => {
      const client = await net.add();
      const { peer } = await net.serve(client, [], own());
      await net.serve(client, [], own());
      const sync = client.eth.sync({ quorum: 2, peers: (other) => other === peer, stallTimeout: 5000 });
      await expect(sync.done).rejects.toMatchObject({ code: 'NO_QUORUM' });
    }));
});

describe('following', () => {
  test.each([68, 69] as const)(
    'keeps up with eth/%i peers that announce nothing, through a reorganisation',
    (version) =>
      onNet(async (net, sim) => {
        const client = await net.add();
        const sync = client.eth.sync({ quorum: 2, follow: true, mode: 'receipts', maxReorg: 10 });
        const servers = [];
        for (const _ of [1, 2]) servers.push(await net.serve(client, blocks.slice(0, 5), { versions: [version] }));
        const reorgs: unknown[] = [];
        client.eth.events.on('reorg', (change) => reorgs.push(change));
        const fork = forked(70, 11);
        for (const chain of [blocks.slice(0, 6), blocks.slice(0, 7), blocks.slice(0, 80), fork]) {
          for (const { eth } of servers) await eth.append(chain);
          await sim.until(() => client.eth.head.number === chain.length, { timeout: 6000 });
        }
        expect(text(await stored(client.eth))).toEqual(text(fork));
        expect(reorgs).toEqual([{ ancestor: 70, oldHead: blocks[79].header }]);
        expect(await client.eth.chain.header(blocks[75].header.hash)).toBeUndefined();
        expect(await client.eth.chain.body?.(blocks[75].header.hash)).toBeUndefined();
        expect((await client.eth.chain.head()).totalDifficulty).toBe(163n);
        sync.cancel();
        await expect(sync.done).rejects.toMatchObject({ code: 'ABORTED' });
      }),
  );

  test('looks at once when a peer announces a block', () =>
    onNet(async (net, sim) => {
      const client = await net.add();
      const server = await net.serve(client, []);
      client.eth.sync({ quorum: 1, follow: true, interval: 600_000 });
      await sim.sleep(1000);
      await server.eth.append([blocks[0]]);
      await server.node.broadcast(NewBlockHashes, [{ hash: blocks[0].header.hash, number: 1 }]);
      await sim.sleep(1000);
      expect(client.eth.head.number).toBe(1);
    }));

  test('takes each head from a function, and outlives a target that nobody has any more', () =>
    onNet(async (net, sim) => {
      const client = await net.add();
      const orphans = forked(10, 5);
      await net.serve(client, [], { chain: { ...own(orphans).chain, body: () => undefined } });
      await net.serve(client, [], own());
      let target: Uint8Array | undefined;
      client.eth.sync({ head: async () => target, follow: true, stallTimeout: 5000 });
      await sim.sleep(5000);
      target = tip(orphans).hash;
      await sim.until(() => client.eth.head.number === 10);
      target = blocks[19].header.hash;
      await sim.until(() => client.eth.head.number === 20, { timeout: 15_000 });
      expect(text(await stored(client.eth))).toEqual(
        text(blocks.slice(0, 20).map(({ header, body }) => ({ header, body }))),
      );
    }));
});

describe('a reorganisation', () => {
  test.each([
    ['to a longer chain', 60, 70],
    ['to a shorter chain', 60, 3],
  ])('%s is made if it is as deep as maxReorg, and refused if it is deeper', (_, ancestor, count) =>
    onNet(async (net) => {
      const fork = forked(ancestor, count);
      const client = await net.add();
      await client.eth.append(blocks.slice(0, 100));
      await net.serve(client, [], own(fork));
      const options = { head: tip(fork).hash, mode: 'receipts' } as const;
      await expect(client.eth.sync({ ...options, maxReorg: 39 }).done).rejects.toMatchObject({
        code: 'REORG_TOO_DEEP',
      });
      expect(text(await stored(client.eth))).toEqual(text(blocks.slice(0, 100)));
      await client.eth.sync({ ...options, maxReorg: 40 }).done;
      expect(text(await stored(client.eth))).toEqual(text(fork));
      expect(await client.eth.chain.header(fork.length + 1)).toBeUndefined();
    }),
  );

  test('that is left half done does not let the next go deeper', () =>
    onNet(async (net) => {
      const client = await net.add();
      await client.eth.append(blocks.slice(0, 100));
      const syncFrom = async (chain) => {
        const { peer } = await net.serve(client, [], { chain });
        return client.eth.sync({ quorum: 1, maxReorg: 40, stallTimeout: 2000, peers: (each) => each === peer }).done;
      };
      const bait = forked(60, 50);
      const { body } = own(bait.slice(0, 63)).chain;
      await expect(syncFrom({ ...own(bait).chain, body })).rejects.toMatchObject({ code: 'DOWNLOAD_STALLED' });
      expect(client.eth.head.number).toBe(63);
      await syncFrom(own(bait.slice(0, 66)).chain);
      await expect(syncFrom(own(forked(30, 80)).chain)).rejects.toMatchObject({ code: 'REORG_TOO_DEEP' });
      expect(await syncFrom(own(blocks.slice(0, 110)).chain)).toEqual(blocks[109].header);
    }));

  test('is not made for a target that the chain has, nor for peers that lag on another fork', () =>
    onNet(async (net) => {
      const client = await net.add();
      await client.eth.append(blocks.slice(0, 20));
      await net.serve(client, [], own(forked(15, 5)));
      expect(await client.eth.sync({ head: blocks[3].header.hash }).done).toEqual(blocks[19].header);
      expect(await client.eth.sync({ quorum: 1 }).done).toEqual(blocks[19].header);
    }));
});

const RECEIPT = { type: 0, status: true, cumulativeGasUsed: 1n, logs: [] };
const LOG = { address: new Uint8Array(20), topics: Array(20_000).fill(head), data: new Uint8Array(0) };

test.each([
  ['transactions', 'get-block-bodies', [{ transactions: Array(20_000).fill(Uint8Array.of(2, 0xc0)), ommers: [] }]],
  ['receipts', 'get-receipts', [Array(3000).fill(RECEIPT)]],
  ['topics', 'get-receipts', [[{ ...RECEIPT, logs: [LOG] }]]],
])('a forged reply of many %s is hashed over many turns', (_, name, forgery) =>
  onNet(async (net) => {
    const client = await net.add();
    const { peer } = await net.serve(client, [], own(), { plugins: [tamper({ [name]: () => forgery })] });
    let turns = 0;
    const count = () => peer.connected && ++turns < 1000 && client.node.get(Clock).nextTurn(count);
    client.node.events.on('message', (event) => event.kind === 'reply' && String(event.name).endsWith(name) && count());
    client.eth.sync({ head: blocks[0].header.hash, mode: 'receipts' }).done.catch(() => {});
    expect((await peer.closed).code).toBe('BAD_DATA');
    expect(turns).toBeGreaterThan(4);
    expect(turns).toBeLessThan(1000);
  }),
);

describe('resuming', () => {
  test.each([
    ['the same target', blocks.slice(0, 250), 0],
    ['a newer target', blocks, 50],
    ['a target on a fork', forked(240, 20), 20 + 32],
  ])('after a crash among the headers, %s needs only those that are missing', (_, later, extra) =>
    onNet(async (net, sim) => {
      let served = 0;
      const count = tamper({
        'get-block-headers': (headers) => {
          served += headers.length;
          return headers;
        },
      });
      const client = await net.add();
      const { chain } = own();
      const header = async (at) => {
        const found = await chain.header(at);
        return found?.number >= 120 ? found : undefined;
      };
      await net.serve(client, [], { chain: { ...chain, header } });
      const sync = client.eth.sync({ head: blocks[249].header.hash });
      await sim.until(() => sync.progress.linked === 120);
      expect(sync.progress).toMatchObject({ phase: 'headers', head: 0 });
      await sim.crash(client.node);
      await expect(sync.done).rejects.toMatchObject({ code: 'NODE_CLOSED' });

      const node = await sim.restart(client.node);
      await net.serve({ node }, [], own(later), { plugins: [count] });
      await node.get(Eth).sync({ head: tip(later).hash, mode: 'receipts' }).done;
      expect(text(await stored(node.get(Eth)))).toEqual(text(later));
      expect(served).toBeLessThanOrEqual(120 + extra);
      expect(await keysOf(node.get(Eth), 'v1/staged/')).toEqual([]);
    }),
  );

  async function keysOf(eth: Eth, prefix: string) {
    const keys = [];
    for await (const [key] of (Reflect.get(eth, 'store') as Store).entries({ prefix })) keys.push(key);
    return keys;
  }
});

test('a sync fails with a code, and another may then start', () =>
  onNet(async (net) => {
    const refusal = new Error('bad seal');
    const write = () => Promise.reject(refusal);
    const client = await net.add({ chain: { ...chainOf(genesis, []), write } });
    const { eth, node } = client;
    await net.serve(client, [], own(blocks.slice(0, 5)));
    for (const options of [{}, { head, quorum: 1 }, { head: '0x12' }, { head, mode: 'full' }]) {
      expect(() => eth.sync(options as never)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
    }
    const first = eth.sync({ head: hashOf('unknown'), stallTimeout: 3000 });
    expect(() => eth.sync({ head })).toThrow(expect.objectContaining({ code: 'SYNC_RUNNING' }));
    await expect(first.done).rejects.toMatchObject({ code: 'DOWNLOAD_STALLED' });
    await expect(eth.sync({ quorum: 1 }).done).rejects.toBe(refusal);
    await expect(eth.sync({ head: () => 'text' as never }).done).rejects.toMatchObject({ code: 'BAD_OPTION' });
    await expect(eth.sync({ head, signal: AbortSignal.abort() }).done).rejects.toMatchObject({ code: 'ABORTED' });
    const hanging = eth.sync({ head: () => new Promise(() => {}) });
    await node.close();
    await expect(hanging.done).rejects.toMatchObject({ code: 'NODE_CLOSED' });
  }));

test('a closing node waits for a write that is under way, but not for one that awaits the close', () =>
  onNet(async (net, sim) => {
    for (const awaitsClose of [false, true]) {
      const steps: string[] = [];
      async function write() {
        steps.push('writing');
        await (awaitsClose ? client.node.close() : sim.sleep(1000));
        steps.push('written');
      }
      const client = await net.add({ chain: { ...chainOf(genesis, []), write } });
      await net.serve(client, [], own(blocks.slice(0, 5)));
      const sync = client.eth.sync({ quorum: 1, mode: 'headers', follow: true });
      await sim.until(() => steps.length > 0);
      await client.node.close();
      if (!awaitsClose) expect(steps).toEqual(['writing', 'written']);
      await expect(sync.done).rejects.toMatchObject({ code: 'NODE_CLOSED' });
    }
  }));
