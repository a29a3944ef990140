import { configure, createNode, inject, type Peer, plugin, Seams } from 'peerbus';
import { Discv4 } from 'peerbus/discv4';
import {
  BlockRangeUpdate,
  createHeader,
  Eth,
  GetBlockBodies,
  GetBlockHeaders,
  GetPooledTransactions,
  type HeaderQuery,
  NewBlock,
  NewBlockHashes,
  NewPooledTransactionHashes,
  receiptsRequestFor,
  Transactions,
} from 'peerbus/eth';
import { Peering } from 'peerbus/peering';
import { Rlpx } from 'peerbus/rlpx';
import { describe, expect, test } from 'vitest';
import { CAPABILITIES, Status69 } from '../../plugins/eth/messages.js';
import { toHex } from '../support/vectors.js';
import { range } from '../support/world.js';
import { chainOf, grow, hashesOf, hashOf, hex, NETWORK, tip } from './chains.js';
import { enodeOf, onNet } from './network.js';

const { genesis } = NETWORK;
const blocks = grow(genesis, 40);
const numbers = async (peer: Peer, query: Partial<HeaderQuery>) => {
  const headers = await peer.request(GetBlockHeaders, { start: 0, limit: 3, skip: 0, reverse: false, ...query });
  return headers.map(({ number }) => number);
};

describe.each([68, 69] as const)('eth/%i', (version) => {
  test('exchanges status, and serves headers, bodies and receipts', () =>
    onNet(async (net) => {
      const client = await net.add();
      const { peer } = await net.serve(client, blocks, { versions: [version] });
      expect(client.eth.statusOf(peer)).toEqual({
        version,
        networkId: 1337n,
        genesisHash: genesis.hash,
        forkId: client.eth.forkId,
        latestHash: tip(blocks).hash,
        ...(version === 68 ? { totalDifficulty: 81n } : { earliest: 0, latest: 40 }),
      });
      const some = blocks.slice(0, 3);
      const hashes = [hashOf('unknown'), ...hashesOf(some)];
      expect(await peer.request(GetBlockHeaders, { start: 1, limit: 3, skip: 0, reverse: false })).toEqual(
        some.map(({ header }) => header),
      );
      expect(await peer.request(GetBlockBodies, hashes)).toEqual(some.map(({ body }) => body));
      expect(await peer.request(receiptsRequestFor(peer), hashes)).toEqual(some.map(({ receipts }) => receipts));
    }));

  test("carries announcements and transactions to users' handlers, and serves the pool", () =>
    onNet(async (net, sim) => {
      const { header, body } = blocks[1];
      const transactions = body?.transactions ?? [];
      const pooledTransaction = (hash: Uint8Array) => transactions[hash[0]];
      const client = await net.add();
      const server = await net.serve(client, [], {
        versions: [version],
        chain: { ...chainOf(genesis, blocks), pooledTransaction },
      });
      const sent = [
        [NewBlockHashes, [{ hash: header.hash, number: 2 }]],
        [NewBlock, { block: { header, body }, totalDifficulty: 5n }],
        [Transactions, transactions],
        [NewPooledTransactionHashes, [{ type: 2, size: 33, hash: hashOf(1) }]],
      ] as const;
      const heard: unknown[] = [];
      for (const [type, value] of sent) {
        server.node.on(type, (got) => void heard.push(got));
        await server.peer.send(type, value);
      }
      await sim.until(() => heard.length === 4);
      expect(heard).toEqual(sent.map(([, value]) => value));
      const asked = [1, 9, 0].map((first) => new Uint8Array(32).fill(first));
      expect(await server.peer.request(GetPooledTransactions, asked)).toEqual([...transactions].reverse());
    }));

  test.each([
    ['network id', { id: 5 }],
    ['genesis', { genesis: createHeader() }],
    ['fork id', { forks: { blocks: [10] } }],
  ])('refuses a peer with another %s', (why, change) =>
    onNet(async (net) => {
      const client = await net.add({ network: { ...NETWORK, ...change }, versions: [version] });
      const server = await net.add({ chain: chainOf(genesis, blocks) });
      // The node that is ahead is the one that can tell.
      await expect(server.node.connect(enodeOf(client.node))).rejects.toThrow(why);
      await net.sim.sleep(100);
      expect(server.node.peers.size + client.node.peers.size).toBe(0);
    }),
  );
});

describe('status', () => {
  const impostor = (change: object | undefined) => {
    @plugin({ name: 'eth', version: 69 })
    class Impostor {
      constructor() {
        inject(Rlpx).addCapability(CAPABILITIES[1]);
      }
      async admit(peer: Peer) {
        const theirs = await peer.next(Status69);
        if (change) await peer.send(Status69, { ...theirs, ...change });
      }
    }
    return { listen: 'enode://0.0.0.0:0', plugins: [Impostor] };
  };

  test.each([
    [{ version: 68 }, /eth\/68/],
    [{ earliest: 1 }, /range/],
    [{ latestHash: new Uint8Array(32) }, /range/],
    [undefined, /no eth status/],
  ])('a peer with a bad status, or none, is refused: %#', (change, why) =>
    onNet(async (net, sim) => {
      const { node } = await net.add();
      await expect(node.connect(enodeOf(await sim.add(impostor(change))))).rejects.toThrow(why);
    }),
  );

  test('a native peer that lacks eth is admitted, and one that has it is served', () =>
    onNet(async (net, sim) => {
      const server = await net.add({ chain: chainOf(genesis, blocks) }, { listen: 'tcp://0.0.0.0:0' });
      const plain = await sim.add();
      expect(server.eth.statusOf(await server.node.connect(plain.addresses))).toBeUndefined();
      const { node } = await net.add();
      expect(await numbers(await node.connect(server.node.addresses), { start: 39 })).toEqual([39, 40]);
    }));

  test('eth/69 peers hear of the range once in 32 blocks and after a reorganisation, and eth/68 peers never', () =>
    onNet(async (net, sim) => {
      const [client, old] = [await net.add(), await net.add({ versions: [68] })];
      const server = await net.serve(client, []);
      const oldPeer = await old.node.connect(enodeOf(server.node));
      const heard: number[] = [];
      client.node.on(BlockRangeUpdate, ({ latest }) => void heard.push(latest));
      for (const block of blocks) await server.eth.append([block]);
      const fork = grow(blocks[37].header, 3, 'fork');
      await server.eth.append(fork);
      await sim.sleep(100);
      expect(heard).toEqual([32, 41]);
      expect(client.eth.statusOf(server.peer)).toMatchObject({ latest: 41, latestHash: tip(fork).hash });
      expect(oldPeer.connected).toBe(true);

      await server.peer.send(BlockRangeUpdate, { earliest: 2, latest: 1, latestHash: hashOf(1) });
      expect(await server.peer.closed).toMatchObject({ code: 'PROTOCOL_ERROR', remote: true });
    }));
});

test("the node's record has the fork id of its head, and discovery offers only nodes whose own fits", () =>
  onNet(async (net, sim) => {
    const network = { ...NETWORK, forks: { blocks: [10] } };
    const dialed: string[] = [];
    const discovering = (target: number, bootnodes: string[] = []) => ({
      plugins: [configure(Discv4, { bootnodes }), configure(Peering, { target })],
    });
    const boot = await sim.add({ listen: 'enode://0.0.0.0:0', ...discovering(0) });
    const fitting = await net.add({ network }, discovering(0, [enodeOf(boot)]));
    await net.add({ network: { ...network, genesis: createHeader() } }, discovering(0, [enodeOf(boot)]));
    const entry = () => toHex(fitting.node.get(Discv4).record.get('eth') as Uint8Array);
    expect(entry()).toBe(`c7c684${toHex(fitting.eth.forkId.hash)}0a`);
    await fitting.eth.append(blocks);
    expect(entry()).toBe(`c7c684${toHex(fitting.eth.forkId.hash)}80`);
    await sim.sleep(2000);

    const { node } = await net.add({ network }, discovering(8, [enodeOf(boot)]));
    node.get(Seams).addDoorkeeper({ mayDial: ({ id }) => dialed.push(String(id)) > 0 });
    await sim.sleep(3000);
    expect(node.get(Discv4).nodes).toHaveLength(3);
    expect([[...new Set(dialed)], node.peers.size]).toEqual([[fitting.node.get(Rlpx).id], 1]);
  }));

describe('serving', () => {
  test('follows start, skip and direction, and stops at both ends of the chain', () =>
    onNet(async (net) => {
      const { peer } = await net.serve(await net.add(), blocks);
      const cases: [Partial<HeaderQuery>, number[]][] = [
        [{}, [0, 1, 2]],
        [{ start: genesis.hash, limit: 1 }, [0]],
        [{ start: blocks[9].header.hash, skip: 4 }, [10, 15, 20]],
        [{ start: 10, skip: 1, reverse: true }, [10, 8, 6]],
        [{ start: 1, reverse: true }, [1, 0]],
        [{ start: 39 }, [39, 40]],
        [{ start: 41 }, []],
        [{ start: hashOf('unknown') }, []],
        [{ limit: 0 }, []],
        [{ start: 2 ** 63 }, []],
        [{ start: 5, skip: 2 ** 63 }, [5]],
        [{ start: 5, skip: 2 ** 63, reverse: true }, [5]],
      ];
      for (const [query, expected] of cases) expect(await numbers(peer, query)).toEqual(expected);
    }));

  test('a reply has at most 1,024 items, from at most 2,048 lookups', () =>
    onNet(async (net) => {
      let lookups = 0;
      const long = chainOf(genesis, grow(genesis, 1030));
      const body = (hash: Uint8Array) => (++lookups && long.body(hash)) || undefined;
      const { peer } = await net.serve(await net.add(), [], { chain: { ...long, body } });
      expect(await numbers(peer, { limit: 2 ** 60 })).toEqual(range(1024));
      const known = Array(3000).fill(blocks[0].header.hash);
      expect(await peer.request(GetBlockBodies, known)).toHaveLength(1024);
      expect(await peer.request(receiptsRequestFor(peer), known)).toHaveLength(1024);
      lookups = 0;
      expect(await peer.request(GetBlockBodies, Array(3000).fill(hashOf('unknown')))).toEqual([]);
      expect(lookups).toBe(2048);
    }));

  test('a reply ends with the item that takes it to maxReplySize, which is 2 MiB unless set', () =>
    onNet(async (net) => {
      const client = await net.add();
      const small = await net.serve(client, blocks, { maxReplySize: 1200 });
      expect(await numbers(small.peer, { limit: 40 })).toEqual([0, 1, 2]);
      expect(
        await small.peer.request(receiptsRequestFor(small.peer), Array(9).fill(blocks[0].header.hash)),
      ).toHaveLength(3);
      const body = () => ({ transactions: [new Uint8Array(600_000)], ommers: [] });
      const large = await net.serve(client, [], { chain: { ...chainOf(genesis, []), body } });
      expect(await large.peer.request(GetBlockBodies, hashesOf(blocks))).toHaveLength(4);
    }));

  test('one peer is served a request at a time', () =>
    onNet(async (net, sim) => {
      const running = { now: 0, most: 0 };
      const body = async () => {
        running.most = Math.max(running.most, ++running.now);
        await sim.sleep(50);
        running.now--;
        return undefined;
      };
      const { peer } = await net.serve(await net.add(), [], { chain: { ...chainOf(genesis, []), body } });
      await Promise.all(range(20).map(() => peer.request(GetBlockBodies, [hashOf(1)])));
      expect(running.most).toBe(1);
    }));

  test('neighbours in a reply link, though the chain changes while it is read', () =>
    onNet(async (net) => {
      const [main, fork] = [chainOf(genesis, blocks), chainOf(genesis, grow(genesis, 40, 'fork'))];
      const header = (at) => (at === 11 ? fork : main).header(at);
      const { peer } = await net.serve(await net.add(), [], { chain: { ...main, header } });
      expect(await numbers(peer, { start: 9, limit: 5 })).toEqual([9, 10]);
      expect(await peer.request(GetBlockHeaders, { start: 12, limit: 3, skip: 0, reverse: true })).toEqual(
        [11, 10, 9].map((place) => blocks[place].header),
      );
    }));
});

describe('the chain', () => {
  test('append takes all or nothing, passes over what is known, and outlasts a restart', () =>
    onNet(async (net, sim) => {
      const { node, eth } = await net.add();
      const heads: number[] = [];
      eth.events.on('head', ({ number }) => heads.push(number));
      eth.events.on('reorg', () => heads.push(-1));
      const forged = { ...blocks[4], body: { transactions: [hex('02c0')], ommers: [] } };
      for (const bad of [[...blocks.slice(0, 4), forged], [blocks[1]], [blocks[0], blocks[2]], [genesis as never]]) {
        await expect(eth.append(bad)).rejects.toMatchObject({ code: 'BAD_BLOCK' });
      }
      await Promise.all([10, 5, 40].map((count) => eth.append(blocks.slice(0, count))));
      expect(heads).toEqual([10, 40]);

      await sim.crash(node);
      const again = await sim.restart(node);
      expect(again.get(Eth).head).toEqual(tip(blocks));
      await sim.stop(again);
      const network = { ...NETWORK, genesis: createHeader() };
      await expect(sim.restart(again, { plugins: [configure(Eth, { network })] })).rejects.toThrow(/has the genesis/);
    }));

  test('refresh takes up the head of a chain that its owner has moved', () =>
    onNet(async (net) => {
      let header = genesis;
      const network = { ...NETWORK, forks: { blocks: [10] } };
      const { eth } = await net.add({ network, chain: { ...chainOf(genesis, blocks), head: () => ({ header }) } });
      expect(eth.forkId.next).toBe(10n);
      header = tip(blocks);
      await eth.refresh();
      expect([eth.head.number, eth.forkId.next]).toEqual([40, 0n]);
      await expect(eth.append(grow(header, 1))).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    }));

  test.each([
    [Eth, /needs to know its network/],
    [configure(Eth, { network: { id: 1, genesis: tip(blocks) } }), /block 0/],
    [configure(Eth, { network: { ...NETWORK, forks: { blocks: [1.5] } } }), /whole numbers/],
    [configure(Eth, { network: NETWORK, versions: [67 as never] }), /versions/],
    [configure(Eth, { network: NETWORK, chain: {} as never }), /head and header/],
    [configure(Eth, { network: NETWORK, chain: chainOf(createHeader(), []) }), /not the genesis/],
  ])('a bad set-up fails at the start: %#', (entry, why) =>
    expect(createNode({ plugins: [entry], logger: false })).rejects.toThrow(why),
  );
});
