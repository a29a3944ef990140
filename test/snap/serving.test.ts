import { inject, plugin } from 'peerbus';
import { keccak256, Rlpx } from 'peerbus/rlpx';
import { GetAccountRange, GetByteCodes, GetStorageRanges, GetTrieNodes, stateRoot } from 'peerbus/snap';
import { expect, test } from 'vitest';
import { encodeAccount } from '../../plugins/snap/account.js';
import { buildState } from '../../plugins/snap/import.js';
import { CAPABILITY } from '../../plugins/snap/messages.js';
import { proveRange } from '../../plugins/snap/range-proof.js';
import { HEAD_ROOT, hashOf, hex, testChain } from '../eth/chains.js';
import { enodeOf, onNet } from '../eth/network.js';
import { readVectors, toHex } from '../support/vectors.js';
import { addSnap, serveSnap } from './nodes.js';
import { addressOf, generate, MapState } from './states.js';

const accounts = generate(400);
const built = buildState(accounts);
const { root } = built;
const keys = accounts.map(({ address }) => keccak256(address)).sort(Buffer.compare);
const keyOf = (n: number) => keccak256(addressOf(n));
const ALL = { root, origin: new Uint8Array(32), limit: new Uint8Array(32).fill(255), bytes: 2 ** 40 };

const serving = (body, options = {}) =>
  onNet(async (net) => {
    const client = await addSnap(net);
    await body((await serveSnap(net, client, { state: new MapState(built), ...options })).peer);
  });

test("geth's head state has its root, and reads back", (context) => {
  const given = testChain(context).accounts;
  const dump = Object.values(readVectors('eth-chain/headstate.json', context).accounts);
  return onNet(async (net) => {
    const { snap } = await addSnap(net);
    await expect(snap.account(hex(HEAD_ROOT), given[0].address)).rejects.toMatchObject({ code: 'STATE_MISSING' });
    const root = await snap.import(given);
    expect(toHex(root)).toBe(HEAD_ROOT);
    const listed = [];
    for await (const { hash, account } of snap.accounts(root))
      listed.push(`0x${toHex(hash)} 0x${toHex(account.storageRoot)}`);
    expect(listed).toEqual(dump.map(({ key, root }) => `${key} ${root}`).sort());
    for (const { address, nonce, balance, code, storage } of given.slice(0, 30)) {
      const account = await snap.account(root, address);
      expect(account).toMatchObject({ nonce, balance });
      expect(await snap.code(account)).toEqual(code);
      for (const [position, value] of [...storage].slice(0, 3)) expect(await snap.slot(account, position)).toBe(value);
      expect(await snap.slot(account, 2n ** 200n)).toBe(0n);
    }
    expect(await snap.account(root, addressOf(1))).toBeUndefined();
  });
});

test.each([
  [[{ address: hashOf(1) }]],
  [[{}]],
  [[{ address: addressOf(1), balance: 5 }]],
  [[{ address: addressOf(1), storage: { 1: 2n } }]],
  [[{ address: addressOf(1) }, { address: addressOf(1) }]],
])('bad accounts are BAD_OPTION: %#', (given) => {
  expect(() => stateRoot(given as never)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
});

test('an account range keeps to origin, limit and bytes, and always has a proof that holds', () =>
  serving(async (peer) => {
    const justAfter = (key: Uint8Array) => hex((BigInt(`0x${toHex(key)}`) + 1n).toString(16).padStart(64, '0'));
    for (const [query, from, to] of [
      [{}, 0, 400],
      [{ origin: keys[5], limit: keys[9] }, 5, 10],
      [{ origin: justAfter(keys[5]), limit: justAfter(keys[9]) }, 6, 11],
      [{ origin: keys[9], limit: keys[5] }, 9, 10],
      [{ bytes: 0 }, 0, 1],
      [{ origin: justAfter(keys[399]) }, 400, 400],
    ] as const) {
      const asked = { ...ALL, ...query };
      const { accounts, proof } = await peer.request(GetAccountRange, asked);
      expect(accounts.map(({ hash }) => toHex(hash))).toEqual(keys.slice(from, to).map((key) => toHex(key)));
      const leaves = accounts.map(({ hash, account }) => ({ key: toHex(hash), value: encodeAccount(account) }));
      expect(proveRange(root, toHex(asked.origin), leaves, proof)?.more).toBe(to < 400);
    }
  }));

test('storage comes whole for many accounts, and only a part of one has a proof', () =>
  serving(async (peer) => {
    const shape = async (query) => {
      const { slots, proof } = await peer.request(GetStorageRanges, { ...ALL, ...query });
      return [slots.map(({ length }) => length), proof.length > 0];
    };
    const [small, large] = [[keyOf(20), keyOf(40)], keyOf(0)];
    expect(await shape({ accounts: [...small, large] })).toEqual([[6, 5, 200], false]);
    expect(await shape({ accounts: [hashOf('unknown'), keyOf(1), ...small] })).toEqual([[6, 5], false]);
    expect(await shape({ accounts: [small[0], large, small[1]], bytes: 400 })).toEqual([[6, 7], true]);
    expect(await shape({ accounts: small, bytes: 6 * 33 })).toEqual([[6], false]);
    expect(await shape({ accounts: [large, ...small], origin: hex('01'.padStart(64, '0')) })).toEqual([[200], true]);
    expect(await shape({ accounts: [large], limit: ALL.origin })).toEqual([[1], true]);
    expect(await shape({ accounts: [large], origin: ALL.limit })).toEqual([[], true]);
  }));

test('codes and nodes come in order, and what is unknown is left out or empty', () =>
  serving(async (peer) => {
    const [a, b] = built.codes;
    const hashes = [b.hash, hashOf('unknown'), keccak256(hex('')), a.hash];
    expect(await peer.request(GetByteCodes, { hashes, bytes: 1000 })).toEqual({ codes: [b.bytes, hex(''), a.bytes] });
    const paths = [
      [hex('00')],
      [hex('1f')],
      [hex('00'.repeat(20))],
      [keyOf(0), hex('00'), hex('11')],
      [hashOf(1), hex('00')],
    ];
    const { nodes } = await peer.request(GetTrieNodes, { root, paths, bytes: 10_000 });
    expect(nodes.map(({ length }) => length > 0)).toEqual([true, true, false, true, true, false]);
    expect(keccak256(nodes[0])).toEqual(root);
    expect(toHex(nodes[0])).toContain(`${toHex(keccak256(nodes[1]))}80`);
    expect(toHex(nodes[3])).toContain(toHex(keccak256(nodes[4])));

    peer.request(GetTrieNodes, { root, paths: [[]], bytes: 1 });
    expect(await peer.closed).toMatchObject({ code: 'PROTOCOL_ERROR', remote: true });
  }));

test('a root that is unknown, or is that of a storage trie, gets an empty reply', () =>
  serving(async (peer) => {
    const { accounts } = await peer.request(GetAccountRange, { ...ALL, origin: keyOf(0), bytes: 0 });
    for (const root of [hashOf('unknown'), accounts[0].account.storageRoot]) {
      expect(await peer.request(GetAccountRange, { ...ALL, root })).toEqual({ accounts: [], proof: [] });
      expect(await peer.request(GetStorageRanges, { ...ALL, root, accounts: keys })).toEqual({ slots: [], proof: [] });
    }
    expect(await peer.request(GetTrieNodes, { root: hashOf(1), paths: [[hex('00')]], bytes: 1 })).toEqual({
      nodes: [],
    });
  }));

test('a reply has at most 1,024 codes, nodes or lists of slots', () =>
  serving(async (peer) => {
    const many = <T>(item: T) => Array<T>(1100).fill(item);
    const { codes } = await peer.request(GetByteCodes, { ...ALL, hashes: many(built.codes[0].hash) });
    const { nodes } = await peer.request(GetTrieNodes, { ...ALL, paths: many([hex('00')]) });
    const { slots } = await peer.request(GetStorageRanges, { ...ALL, accounts: many(keyOf(120)) });
    expect([codes.length, nodes.length, slots.length]).toEqual([1024, 1024, 1024]);
  }));

test('maxReplySize bounds every reply, whatever the request allows', () =>
  serving(
    async (peer) => {
      const { accounts } = await peer.request(GetAccountRange, ALL);
      const size = GetAccountRange.reply.codec.encode({ accounts, proof: [] }).length;
      expect([size > 1000, size < 1250]).toEqual([true, true]);
      expect((await peer.request(GetStorageRanges, { ...ALL, accounts: [keyOf(0)] })).slots[0]).toHaveLength(30);
      expect(
        (await peer.request(GetByteCodes, { ...ALL, hashes: Array(9).fill(built.codes[0].hash) })).codes,
      ).toHaveLength(4);
      expect((await peer.request(GetTrieNodes, { ...ALL, paths: Array(9).fill([hex('00')]) })).nodes).toHaveLength(2);
    },
    { maxReplySize: 1000 },
  ));

test('a peer with snap but no eth is refused', () =>
  onNet(async (net, sim) => {
    @plugin({ name: 'snap', version: 1 })
    class OnlySnap {
      constructor() {
        inject(Rlpx).addCapability(CAPABILITY);
      }
    }
    const { node } = await addSnap(net);
    const other = await sim.add({ listen: 'enode://0.0.0.0:0', plugins: [OnlySnap] });
    await expect(node.connect(enodeOf(other))).rejects.toMatchObject({ code: 'REFUSED' });
  }));
