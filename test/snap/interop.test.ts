// eth/68 and snap/1 against @ethereumjs/devp2p. That end builds and reads plain RLP, and has its state in
// @ethereumjs/mpt, so none of our layouts, fork ids or tries are on both sides.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { Common, Mainnet } from '@ethereumjs/common';
import { ETH, RLPx, SNAP } from '@ethereumjs/devp2p';
import { createMerkleProof, MerklePatriciaTrie, verifyMerkleRangeProof } from '@ethereumjs/mpt';
import { RLP } from '@ethereumjs/rlp';
import { configure } from 'peerbus';
import { Eth, mainnet } from 'peerbus/eth';
import { keccak256, parseEnode } from 'peerbus/rlpx';
import { Snap } from 'peerbus/snap';
import { describe, expect, onTestFinished, test } from 'vitest';
import { buildState } from '../../plugins/snap/import.js';
import { chainOf, grow, hashOf, hex, tip } from '../eth/chains.js';
import { enodeOf } from '../eth/network.js';
import { toHex } from '../support/vectors.js';
import { onTcp, type World } from '../support/world.js';
import { generate, missing } from './states.js';

const blocks = grow(mainnet.genesis, 60);
const headers = [mainnet.genesis, ...blocks.map(({ header }) => header)];
const accounts = generate(60);
const NONE = new Uint8Array(0);
const [EMPTY_ROOT, NO_CODE] = [keccak256(hex('80')), keccak256(NONE)];
const numberOf = (bytes: Uint8Array) => Number(`0x0${toHex(bytes)}`);
const plain = (item) => RLP.decode(RLP.encode(item));

async function trieOf(entries: Uint8Array[][]) {
  const trie = new MerklePatriciaTrie();
  for (const [key, value] of entries) await trie.put(key, value);
  return { trie, entries: entries.sort(([a], [b]) => Buffer.compare(a, b)) };
}

async function theirState() {
  const storage = new Map();
  const entries = [];
  for (const { address, nonce, balance, code = NONE, storage: slots = [] } of accounts) {
    const own = await trieOf(
      [...slots].map(([at, value]) => [keccak256(hex(at.toString(16).padStart(64, '0'))), RLP.encode(value)]),
    );
    storage.set(toHex(keccak256(address)), own);
    entries.push([keccak256(address), RLP.encode([nonce, balance, own.trie.root(), keccak256(code)])]);
  }
  return { ...(await trieOf(entries)), storage };
}

/** Up to seven entries from `origin` on, and their proof. */
async function rangeOf({ trie, entries }, origin: Uint8Array) {
  const part = entries.filter(([key]) => Buffer.compare(key, origin) >= 0).slice(0, 7);
  const edges = [origin, ...part.slice(-1).map(([key]) => key)];
  return { part, proof: (await Promise.all(edges.map((edge) => createMerkleProof(trie, edge)))).flat() };
}

async function nodeAt({ trie, entries }, compact: Uint8Array) {
  const path = toHex(compact).slice(compact[0] & 0x10 ? 1 : 2);
  const { stack } = await trie.findPath(entries.find(([key]) => toHex(key).startsWith(path))[0]);
  let depth = 0;
  for (const node of stack) {
    if (depth === path.length) return node.serialize();
    depth += node.keyLength?.() ?? 1;
  }
}

function slim(value: Uint8Array) {
  const usual = [EMPTY_ROOT, NO_CODE].map((hash) => toHex(hash));
  return (RLP.decode(value) as Uint8Array[]).map((field) => (usual.includes(toHex(field)) ? NONE : field));
}

async function link(
  world: World,
  dialer: string,
  options = {},
  common = new Common({ chain: Mainnet, hardfork: 'chainstart' }),
) {
  const node = await world.add({
    listen: 'enode://127.0.0.1:0',
    plugins: [configure(Eth, { network: mainnet, ...options }), Snap],
  });
  const theirs = new RLPx(hashOf('their key'), { capabilities: [ETH.eth68, SNAP.snap], common, timeout: 50_000 });
  onTestFinished(() => theirs.destroy());
  const added = new Promise<{ eth: ETH; snap: SNAP; status: Promise<unknown> }>((resolve) => {
    theirs.events.once('peer:added', (peer) => {
      const [eth, snap] = peer.getProtocols();
      const status = new Promise((heard) => eth.events.once('status', heard));
      eth.sendStatus({ td: hex('0400'), bestHash: tip(blocks).hash, genesisHash: mainnet.genesis.hash });
      resolve({ eth, snap, status });
    });
  });
  if (dialer === 'we') {
    theirs.listen(0, '127.0.0.1');
    await once(theirs._server, 'listening');
    await node.connect(`enode://${toHex(theirs.id)}@127.0.0.1:${(theirs._server.address() as AddressInfo).port}`);
  } else {
    const { id, port } = parseEnode(enodeOf(node));
    await theirs.connect({ id: hex(id), address: '127.0.0.1', tcpPort: port });
    await world.until(() => node.peers.size === 1);
  }
  return { node, peer: [...node.peers.values()][0], ...(await added) };
}

/** Sends a request from their end, and resolves to the reply's fields after its id. */
async function ask(protocol: ETH | SNAP, code: number, fields: unknown[]) {
  const reply = new Promise((resolve) => protocol.events.once('message', (...args) => resolve(args)));
  protocol.sendMessage(code as never, [2n ** 64n - 1n, ...fields] as never);
  const [replyCode, [id, ...rest]] = await reply;
  expect([replyCode, toHex(id)]).toEqual([code + 1, 'ff'.repeat(8)]);
  return rest;
}

function answer(protocol: ETH | SNAP, handlers: Record<number, (...fields) => unknown>) {
  protocol.events.on('message', async (code, [id, ...fields]) => {
    if (!handlers[code]) return;
    protocol.sendMessage((code + 1) as never, [id, ...(await handlers[code](...fields))]);
  });
}

const bodyOf = ({ body }) => [body.transactions.map((tx) => (tx[0] >= 0xc0 ? RLP.decode(tx) : tx)), []];

describe.each(['we', 'they'])('when %s dial', (dialer) => {
  test('each accepts the status of the other, and we serve their requests', () =>
    onTcp(async (world) => {
      const { node, peer, eth, snap, status } = await link(world, dialer, { chain: chainOf(mainnet.genesis, blocks) });
      expect(await status).toMatchObject({ bestHash: tip(blocks).hash, forkId: [hex('fc64ec04'), hex('118c30')] });
      expect(node.get(Eth).statusOf(peer)).toMatchObject({ version: 68, networkId: 1n, totalDifficulty: 1024n });

      const encoded = (...numbers: number[]) => [numbers.map((number) => RLP.decode(headers[number].encoded))];
      expect(await ask(eth, 3, [[0, 3, 4, 0]])).toEqual(encoded(0, 5, 10));
      expect(await ask(eth, 3, [[headers[9].hash, 2, 0, 1]])).toEqual(encoded(9, 8));
      expect(await ask(eth, 5, [[headers[2].hash]])).toEqual(plain([[bodyOf(blocks[1])]]));
      const [[receipts]] = await ask(eth, 15, [[headers[2].hash]]);
      const byPosition = receipts.map((receipt, at) => [
        RLP.encode(at),
        Array.isArray(receipt) ? RLP.encode(receipt) : receipt,
      ]);
      expect((await trieOf(byPosition)).trie.root()).toEqual(headers[2].receiptsRoot);

      const state = await theirState();
      const root = await node.get(Snap).import(accounts);
      expect(root).toEqual(state.trie.root());
      const [origin, limit] = [hex('20'.padEnd(64, '0')), hex('f'.repeat(64))];
      async function expectProved({ trie, entries }, items, proof, onWire) {
        const part = entries.filter(([key]) => Buffer.compare(key, origin) >= 0).slice(0, items.length);
        expect(items).toEqual(part.map(([key, value]) => [key, onWire(value)]));
        const [keys, values] = [0, 1].map((column) => part.map((entry) => entry[column]));
        expect(await verifyMerkleRangeProof(trie.root(), origin, keys.at(-1), keys, values, proof)).toBe(true);
      }
      const [range, proof] = await ask(snap, 0, [root, origin, limit, 500]);
      await expectProved(state, range, proof, slim);
      const owner = keccak256(accounts[0].address);
      const storage = state.storage.get(toHex(owner));
      const [[slots], storageProof] = await ask(snap, 2, [root, [owner], origin, NONE, 300]);
      await expectProved(storage, slots, storageProof, (value) => value);
      expect(await ask(snap, 2, [root, [owner], NONE, NONE, 9000])).toEqual([[storage.entries], []]);
      expect(await ask(snap, 4, [[keccak256(accounts[0].code)], 500])).toEqual([[accounts[0].code]]);
      expect(await ask(snap, 6, [root, [[hex('00')], [owner, hex('00')]], 5000])).toEqual([
        [await nodeAt(state, hex('00')), await nodeAt(storage, hex('00'))],
      ]);
    }));

  test('we sync a chain and a state from them', () =>
    onTcp(async (world) => {
      const { node, eth, snap } = await link(world, dialer);
      const state = await theirState();
      const numberAt = (hash) => headers.findIndex((header) => toHex(header.hash) === toHex(hash));
      answer(eth, {
        3: ([start, limit, skip, reverse]) => {
          const first = start.length === 32 ? numberAt(start) : numberOf(start);
          const step = (numberOf(skip) + 1) * (numberOf(reverse) ? -1 : 1);
          const found = Array.from({ length: numberOf(limit) }, (_, place) => headers[first + place * step]);
          return [found.filter(Boolean).map(({ encoded }) => RLP.decode(encoded))];
        },
        5: (hashes) => [hashes.map((hash) => bodyOf(blocks[numberAt(hash) - 1]))],
      });
      answer(snap, {
        0: async (_, origin) => {
          const { part, proof } = await rangeOf(state, origin);
          return [part.map(([key, value]) => [key, slim(value)]), proof];
        },
        2: async (_, [owner], origin) => {
          const { part, proof } = await rangeOf(
            state.storage.get(toHex(owner)),
            origin.length ? origin : new Uint8Array(32),
          );
          return [part.length > 0 ? [part] : [], proof];
        },
        4: (hashes) => [
          hashes.map((hash) => accounts.find(({ code = NONE }) => toHex(keccak256(code)) === toHex(hash)).code),
        ],
        6: async (_, groups) => [
          await Promise.all(
            groups.map(([first, path]) =>
              path ? nodeAt(state.storage.get(toHex(first)), path) : nodeAt(state, first),
            ),
          ),
        ],
      });
      expect(await node.get(Eth).sync({ quorum: 1 }).done).toEqual(tip(blocks));
      expect(await node.get(Eth).chain.body?.(headers[2].hash)).toEqual(blocks[1].body);
      const { healed } = await node.get(Snap).sync({ root: state.trie.root() }).done;
      expect([healed > 0, await missing(node.get(Snap).state, buildState(accounts))]).toEqual([true, 0]);
    }));
});

test('their fork id of Cancun is accepted by a node at the genesis, and by no node that lacks that fork', () =>
  onTcp(async (world) => {
    const common = new Common({ chain: Mainnet, hardfork: 'cancun' });
    const { node, peer } = await link(world, 'we', {}, common);
    expect(node.get(Eth).statusOf(peer)?.forkId.hash).toEqual(hex('9f3d2254'));
    const network = { ...mainnet, forks: { blocks: mainnet.forks?.blocks } };
    await expect(link(world, 'we', { network }, common)).rejects.toThrow(/fork id/);
  }));
