import {
  ecrecover,
  fromRPCSig,
  hashPersonalMessage,
  privateToAddress,
  publicToAddress,
  toChecksumAddress,
} from '@ethereumjs/util';
import { secp256k1 } from '@noble/curves/secp256k1.js';
import { bytes, configure, createNode, inject, LocalNode, type Peer, plugin, request } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { EthIdentity, type EthIdentityOptions } from 'peerbus/eth-identity';
import { Kademlia } from 'peerbus/kademlia';
import type { SimNodeOptions, Simulation } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { describe, expect, test } from 'vitest';
import { accountOf, signerOf } from '../../plugins/eth-identity/account.js';
import { Proofs } from '../../plugins/eth-identity/proof.js';
import { join, kad } from '../kademlia/network.js';
import { simulator } from '../support/simulator.js';
import { fromHex, toHex } from '../support/vectors.js';

const MINUTE = 60_000;
const GetProof = request('eth-identity/proof', bytes(), bytes(), { admission: true });

const keyOf = (n: number) => new Uint8Array(32).fill(n);
const addressOf = (n: number) => toChecksumAddress(`0x${toHex(privateToAddress(keyOf(n)))}`);
const eth = (node: LocalNode) => node.get(EthIdentity);
const { inSim } = simulator();
const add = (sim: Simulation, options: EthIdentityOptions, more: SimNodeOptions = {}) =>
  sim.add({ ...more, plugins: [configure(EthIdentity, options), ...(more.plugins ?? [])] });

/** A wallet that hashes with another library, and keeps the texts that it was shown. */
function wallet(n: number, offset = 27) {
  const texts: string[] = [];
  const sign = async (text: string) => {
    texts.push(text);
    const signed = secp256k1.sign(hashPersonalMessage(Buffer.from(text)), keyOf(n), {
      prehash: false,
      format: 'recovered',
    });
    return `0x${toHex(signed.subarray(1), Uint8Array.of(signed[0] + offset))}`;
  };
  return { texts, options: { address: addressOf(n).toLowerCase(), sign } };
}

/** A plugin that shows whatever bytes it is told to. */
function showing(proof: (id: string) => Uint8Array | Promise<Uint8Array>) {
  @plugin({ name: 'eth-identity', version: 1 })
  class Showing {
    constructor() {
      const node = inject(LocalNode);
      node.on(GetProof, () => proof(node.id));
    }
  }
  return Showing;
}

function proofOf(n: number, id: string, network = 'default', expires = 4e9) {
  const proofs = new Proofs(network);
  const claim = { address: addressOf(n), id, issued: 0, expires };
  return proofs.encode(claim, accountOf(keyOf(n)).sign(proofs.textOf(claim)) as Uint8Array);
}

const refusal = (words: string) => ({ code: 'REFUSED', message: expect.stringContaining(words) });

describe('signatures', () => {
  test("equal the example in web3.js's documentation of accounts.sign", () => {
    const account = accountOf(fromHex('4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318'));
    const signature =
      'b91467e570a6466aa9e9876cbcd013baba02900b8979d43fe208a4a4f339f5fd6007e74cd82e037b800186422fc2da167c747ef045e5d18a5f5d4300f8e1a0291c';
    expect(toHex(account.sign('Some data') as Uint8Array)).toBe(signature);
    expect(signerOf('Some data', fromHex(signature))).toBe('0x2c7536E3605D9C16a7a3D7b1898e529396a65c23');
  });

  test('over text outside ASCII are recovered by @ethereumjs/util', () => {
    const { v, r, s } = fromRPCSig(`0x${toHex(accountOf(keyOf(1)).sign('réseau ✓') as Uint8Array)}`);
    const key = ecrecover(hashPersonalMessage(Buffer.from('réseau ✓')), v, r, s);
    expect(publicToAddress(key)).toEqual(privateToAddress(keyOf(1)));
  });
});

describe('admission', () => {
  test.each([27, 0])('a key and a wallet whose v begins at %i prove their addresses over TCP', async (offset) => {
    const { texts, options } = wallet(2, offset);
    const listen = 'tcp://127.0.0.1:0';
    await using a = await createNode({ listen, plugins: [configure(EthIdentity, { key: `0x${toHex(keyOf(1))}` })] });
    await using b = await createNode({ plugins: [configure(EthIdentity, options)] });
    const peer = await b.connect(a.addresses);
    expect(eth(b).addressOf(peer)).toBe(addressOf(1));
    expect([eth(a).addressOf(b.id), eth(b).addressOf(b.id)]).toEqual([addressOf(2), addressOf(2)]);
    expect(eth(b).peersOf(addressOf(1).toLowerCase())).toEqual([peer]);
    expect(await eth(b).connect(addressOf(1))).toBe(peer);
    expect(texts.map((text) => text.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g, 'TIME'))).toEqual([
      `Let this peerbus node stand for my address.\n\nAddress: ${addressOf(2)}\nNode: ${b.id}\nNetwork: "default"\nIssued: TIME\nExpires: TIME\nVersion: 1`,
    ]);
  });

  test.each([
    ['a list', [addressOf(1).toLowerCase()]],
    ['a function', async (address: string) => address === addressOf(1)],
  ])('%s admits and refuses, in both directions, and says why', (_, allow) =>
    inSim(async (sim) => {
      const gate = await add(sim, { allow });
      const [member, stranger, nameless] = [
        await add(sim, { key: keyOf(1) }),
        await add(sim, { key: keyOf(2) }),
        await add(sim, {}),
      ];
      await member.connect(gate.addresses);
      await expect(stranger.connect(gate.addresses)).rejects.toMatchObject(refusal(`${addressOf(2)} is not accepted`));
      await expect(gate.connect(stranger.addresses)).rejects.toMatchObject(refusal('is not accepted'));
      for (const node of [nameless, await sim.add()]) {
        await expect(node.connect(gate.addresses)).rejects.toMatchObject(refusal('must be proven'));
      }
      expect([...gate.peers.keys()]).toEqual([member.id]);
    }),
  );

  test('a validator that throws or forgets to answer refuses', () =>
    inSim(async (sim) => {
      const member = await add(sim, { key: keyOf(1) });
      for (const allow of [() => Promise.reject(new Error('down')), (() => {}) as never]) {
        await expect(member.connect((await add(sim, { allow })).addresses)).rejects.toMatchObject({ code: 'REFUSED' });
      }
    }));

  test('peers with no address get in where none is required', () =>
    inSim(async (sim) => {
      for (const options of [{}, { allow: [], required: false }]) {
        const node = await add(sim, options);
        expect(eth(node).addressOf(await node.connect((await sim.add()).addresses))).toBeUndefined();
      }
    }));

  test('a plugin that injects it sees the address in its own admit', () =>
    inSim(async (sim) => {
      const seen: unknown[] = [];
      class Door {
        identity = inject(EthIdentity);
        admit(peer: Peer) {
          seen.push(this.identity.addressOf(peer));
        }
      }
      await (await add(sim, { key: keyOf(1) })).connect((await sim.add({ plugins: [Door] })).addresses);
      expect(seen).toEqual([addressOf(1)]);
    }));

  test('a proof holds only for its node, its network and its time', () =>
    inSim(async (sim) => {
      const gate = await add(sim, {});
      const show = async (proof: (id: string) => Uint8Array) =>
        (await sim.add({ plugins: [showing(proof)] })).connect(gate.addresses);
      await show((id) => proofOf(1, id));
      const [honest] = eth(gate).peersOf(addressOf(1));
      await expect(show(() => proofOf(1, honest.id))).rejects.toMatchObject(refusal('not one for this node id'));
      await expect(show((id) => proofOf(1, id, 'other'))).rejects.toMatchObject(refusal('not one for this node id'));
      await expect(show((id) => proofOf(1, id, 'default', 1))).rejects.toMatchObject(refusal('has expired'));
      await expect(show(() => new Uint8Array(300))).rejects.toMatchObject({ code: 'REFUSED' });
      expect([...gate.peers.values()]).toEqual([honest]);
    }));

  test('a peer that never shows its proof is dropped', () =>
    inSim(async (sim) => {
      const gate = await add(sim, {});
      const mute = await sim.add({ plugins: [showing(() => new Promise(() => {}))] });
      await expect(gate.connect(mute.addresses)).rejects.toMatchObject({
        message: expect.stringContaining('admitTimeout'),
      });
    }));
});

describe('the wallet', () => {
  test('is not asked again after a restart, unless the account has changed', () =>
    inSim(async (sim) => {
      const [first, second] = [wallet(1), wallet(2)];
      const node = await sim.restart(await add(sim, first.options));
      expect(first.texts).toHaveLength(1);
      const changed = await sim.restart(node, { plugins: [configure(EthIdentity, second.options)] });
      const other = await add(sim, {});
      expect(eth(other).addressOf(await other.connect(changed.addresses))).toBe(addressOf(2));
    }));

  test('is asked before the proof expires, and again if it refuses', () =>
    inSim(async (sim) => {
      const { texts, options } = wallet(1);
      let calls = 0;
      const sign = (text: string) => (++calls === 2 ? Promise.reject(new Error('locked')) : options.sign(text));
      const node = await add(sim, { ...options, sign, proofTtl: 30 * MINUTE });
      await sim.sleep(35 * MINUTE);
      expect([calls, texts.length]).toEqual([3, 2]);
      await node.connect((await add(sim, { required: true })).addresses);
    }));

  test.each([
    ['refuses', () => Promise.reject(new Error('User rejected'))],
    ['signs with another account', wallet(2).options.sign],
    ['returns no signature', () => 'nonsense'],
  ])('fails the start if it %s', async (_, sign) => {
    const plugins = [configure(EthIdentity, { address: addressOf(1), sign })];
    await expect(createNode({ plugins })).rejects.toMatchObject({ code: 'SIGN_FAILED' });
  });
});

test.each([
  [{ key: 'ab'.repeat(31) }, 'BAD_OPTION'],
  [{ key: '00'.repeat(32) }, 'BAD_OPTION'],
  [{ key: 'ab'.repeat(32), ...wallet(1).options }, 'BAD_OPTION'],
  [{ address: addressOf(1) }, 'BAD_OPTION'],
  [{ address: 'ab'.repeat(32), sign: () => '' }, 'BAD_ADDRESS'],
  [{ allow: ['0x2c7536E3605D9C16a7a3D7b1898e529396a65c24'] }, 'BAD_ADDRESS'],
])('bad options %# are refused, and no key is shown', async (options, code) => {
  const error = await createNode({ plugins: [configure(EthIdentity, options)] }).catch((thrown) => thrown);
  expect(error.code).toBe(code);
  expect(error.message).not.toContain('abab');
});

describe('lookup', () => {
  const member = (sim: Simulation, seed: LocalNode | undefined, options: EthIdentityOptions = {}) =>
    join(sim, seed, { k: 4 }, { plugins: [configure(EthIdentity, options)] });
  const entryOf = (n: number) => `eth-identity/1/${addressOf(n).toLowerCase()}`;

  test('finds a node that joined through Discovery, for as long as it runs', () =>
    inSim(async (sim) => {
      const seed = await sim.add({ plugins: [EthIdentity, Discovery] });
      const joiner = (options: EthIdentityOptions) =>
        sim.add({
          plugins: [
            configure(Discovery, { seeds: seed.addresses }),
            configure(EthIdentity, { ttl: 3 * MINUTE, ...options }),
          ],
        });
      const [holder, asker] = [await joiner({ key: keyOf(1) }), await joiner({})];
      await joiner({ key: keyOf(2), publish: false });
      for (const wait of [2000, 10 * MINUTE]) {
        await sim.sleep(wait);
        expect(await eth(asker).find(addressOf(1))).toEqual([holder.id]);
      }
      expect(await eth(seed).find(addressOf(2))).toEqual([]);
      await sim.stop(holder);
      await sim.sleep(4 * MINUTE);
      await expect(eth(asker).connect(addressOf(1))).rejects.toThrow('no node is listed');
    }));

  test('is neither redirected nor crowded out by nodes that wrote to the key first', () =>
    inSim(async (sim) => {
      const seed = await member(sim, undefined);
      for (let count = 0; count < 4; count++) await member(sim, seed);
      const holder = await member(sim, seed, { key: keyOf(1), publish: false });
      for (let count = 0; count < 21; count++) {
        const liar = await join(sim, undefined, { k: 4 }, { inbound: false });
        await kad(liar).add(seed.addresses);
        const value = count % 2 ? proofOf(1, holder.id) : proofOf(2, liar.id);
        await expect(kad(liar).put(entryOf(1), value)).rejects.toMatchObject({ code: 'VALUE_REFUSED' });
        await sim.stop(liar);
      }
      expect(await eth(holder).publish()).toEqual({ copies: 4 });
      const asker = await member(sim, seed);
      await sim.sleep(MINUTE);
      expect(asker.peers.has(holder.id)).toBe(false);
      expect(await eth(asker).connect(addressOf(1))).toMatchObject({ id: holder.id, held: true });
    }));

  test('ignores a false entry that holders without the plugin have taken', () =>
    inSim(async (sim) => {
      const seed = await join(sim);
      const [liar, holder] = [await join(sim, seed), await member(sim, seed, { key: keyOf(1), publish: false })];
      await kad(liar).put(entryOf(1), proofOf(1, holder.id));
      await eth(holder).publish();
      expect(await kad(seed).getAll(entryOf(1))).toHaveLength(2);
      expect(await eth(holder).find(addressOf(1))).toEqual([holder.id]);
    }));

  test('gives the latest node of an account first, and connects past those that are gone or have changed', () =>
    inSim(async (sim) => {
      const asker = await member(sim, undefined);
      const nodes: LocalNode[] = [];
      while (nodes.length < 3) {
        nodes.unshift(await member(sim, asker, { key: keyOf(1) }));
        await sim.sleep(MINUTE);
      }
      expect(await eth(asker).find(addressOf(1))).toEqual(nodes.map(({ id }) => id));
      await sim.stop(nodes[0]);
      await sim.restart(nodes[1], { plugins: [Kademlia, configure(EthIdentity, { key: keyOf(2) })] });
      await sim.sleep(MINUTE);
      expect(eth(asker).peersOf(addressOf(1))).toEqual([]);
      expect((await eth(asker).connect(addressOf(1))).id).toBe(nodes[2].id);
      expect(asker.peers.get(nodes[1].id)?.held).toBe(false);
    }));

  test('says that it needs Kademlia', () =>
    inSim(async (sim) => {
      await expect(eth(await add(sim, {})).find(addressOf(1))).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    }));
});

test('a peer that signs false entries is banned, and a node that passes them on loses nothing', () =>
  inSim(async (sim) => {
    const holder = await join(sim, undefined, {}, { plugins: [EthIdentity] });
    const [liar, bystander] = [await join(sim, holder), await join(sim, holder)];
    await liar.connect(holder.addresses);
    const validation = holder.get(Validation);
    const lie = (n: number) => kad(liar).put(`eth-identity/1/${addressOf(n).toLowerCase()}`, Uint8Array.of(n));
    await lie(1);
    expect(validation.score(liar.id)).toBeGreaterThan(0);
    expect(await eth(holder).find(addressOf(1))).toEqual([]);
    await lie(2);
    expect([validation.isBanned(liar.id), validation.score(bystander.id)]).toEqual([true, 0]);
  }));
