import { createBlock, trieRoot } from 'peerbus/eth';
import { Snap, type StateWrite, stateRoot } from 'peerbus/snap';
import { expect, test } from 'vitest';
import { decodeAccount, encodeAccount, hasCode, hasStorage, NO_CODE } from '../../plugins/snap/account.js';
import { buildState } from '../../plugins/snap/import.js';
import { decodeNode } from '../../plugins/snap/trie-node.js';
import { grow, hashOf, hex, NETWORK } from '../eth/chains.js';
import { LIES, tamper } from '../eth/lies.js';
import { countRequests, onNet } from '../eth/network.js';
import { toHex } from '../support/vectors.js';
import { addSnap, serveSnap } from './nodes.js';
import { MapState, missing, twoStates } from './states.js';

const { accounts, first, second } = twoStates(1000);
const serving = (...contents: StateWrite[]) => ({ state: new MapState(...contents), maxReplySize: 1000 });

/** For each node of a state, the hashes of the nodes and the code that it refers to. */
function referencesOf(...states: (typeof first)[]) {
  const all = new MapState(...states);
  const references = new Map<string, string[]>();
  function visit(hash: Uint8Array, path: string, isStorage: boolean): string {
    const { leaf, children } = decodeNode(all.node(hash) as Uint8Array, path);
    const below = children.map((child) => visit(child.hash, child.path, isStorage));
    const account = leaf && !isStorage && decodeAccount(leaf.value);
    if (account && hasStorage(account)) below.push(visit(account.storageRoot, '', true));
    if (account && hasCode(account)) below.push(toHex(account.codeHash));
    references.set(toHex(hash), below);
    return toHex(hash);
  }
  for (const { root } of states) visit(root, '', false);
  return references;
}

test('syncs from three peers while the root moves, and never stores a node before all that lies below it', () =>
  onNet(async (net) => {
    const references = referencesOf(first, second);
    const early: string[] = [];
    class Watched extends MapState {
      override write({ nodes, codes }: StateWrite) {
        super.write({ nodes: [], codes });
        for (const node of nodes) {
          const below = references.get(toHex(node.hash));
          if (!below?.every((hash) => this.nodes.has(hash) || this.codes.has(hash))) early.push(toHex(node.hash));
          super.write({ nodes: [node], codes: [] });
        }
      }
    }
    const client = await addSnap(net, { state: new Watched() });
    const options = serving(first, second);
    const asked = [];
    for (const _ of [1, 2, 3]) asked.push(countRequests((await serveSnap(net, client, options)).node, /account-range/));
    const phases = new Set<string>();
    const sync = client.snap.sync({
      root: first.root,
      onProgress({ covered, phase }) {
        phases.add(phase);
        if (covered < 0.5) return;
        options.state.nodes.delete(toHex(first.root));
        sync.moveTo(second.root);
      },
    });
    const done = await sync.done;
    expect(done).toMatchObject({ root: second.root, covered: 1, codes: second.codes.length });
    expect([await missing(client.snap.state, second), early]).toEqual([0, []]);
    expect(await client.snap.state.node(first.root)).toBeUndefined();
    expect([...phases]).toEqual(['ranges', 'healing']);
    // What the first root brought was not fetched again.
    expect(done.accounts).toBeLessThan(1100);
    expect(done.healed).toBeLessThan(second.nodes.length / 4);
    for (const { count } of asked) expect(count).toBeGreaterThan(5);
  }));

test.each(['get-account-range', 'get-storage-ranges', 'get-byte-codes', 'get-trie-nodes'])(
  'a peer that lies in reply to %s is dropped',
  (name) =>
    onNet(async (net) => {
      const client = await addSnap(net);
      const liar = await serveSnap(net, client, serving(first), tamper({ [name]: LIES[name] }));
      const honest = await serveSnap(net, client, { ...serving(first), maxReplySize: 8000 });
      await client.snap.sync({ root: first.root }).done;
      expect(await missing(client.snap.state, first)).toBe(0);
      expect(await liar.peer.closed).toMatchObject({ code: 'BAD_DATA', remote: false });
      expect(honest.peer.connected).toBe(true);
    }),
);

test('peers that lack the root, are silent, or send all accounts with no proof are not blamed', () =>
  onNet(async (net) => {
    const client = await addSnap(net);
    const never = () => new Promise(() => {});
    const bare = (range) => (range.accounts.length === 1000 ? { ...range, proof: [] } : range);
    const servers = [
      await serveSnap(net, client, serving(second)),
      await serveSnap(net, client, serving(first), tamper({ 'get-account-range': never, 'get-trie-nodes': never })),
      await serveSnap(net, client, { state: new MapState(first) }, tamper({ 'get-account-range': bare })),
      await net.serve(client, []),
    ];
    await client.snap.sync({ root: first.root }).done;
    expect(await missing(client.snap.state, first)).toBe(0);
    expect(servers.map(({ peer }) => peer.connected)).toEqual([true, true, true, true]);
  }));

test('after a crash within a large storage it goes on from there, and a later root then needs only healing', () =>
  onNet(async (net, sim) => {
    const client = await addSnap(net);
    await serveSnap(net, client, serving(first));
    const sync = client.snap.sync({ root: first.root });
    await sim.until(() => sync.progress.slots > 300);
    const before = sync.progress;
    await sim.crash(client.node);
    await expect(sync.done).rejects.toMatchObject({ code: 'NODE_CLOSED' });

    const node = await sim.restart(client.node);
    const snap = node.get(Snap);
    await serveSnap(net, { node }, serving(first, second));
    const after = await snap.sync({ root: first.root }).done;
    expect(await missing(snap.state, first)).toBe(0);
    const slots = accounts.reduce((sum, { storage }) => sum + (storage?.size ?? 0), 0);
    expect(after.slots).toBeGreaterThan(100);
    expect(before.slots + after.slots).toBeLessThan(slots + 50);
    expect(before.accounts + after.accounts).toBeLessThan(1050);

    expect(await snap.sync({ root: second.root }).done).toMatchObject({ accounts: 0, slots: 0, codes: 5 });
    expect(await missing(snap.state, second)).toBe(0);
    expect(await snap.sync({ root: second.root }).done).toMatchObject({ bytes: 0, covered: 1 });
  }));

test("with no root it takes that of Eth's head, and moves on when that block is 64 old or is replaced", () =>
  onNet(async (net) => {
    const client = await addSnap(net);
    const { eth, snap } = client;
    await eth.append([createBlock(NETWORK.genesis, { stateRoot: hashOf('old') })]);
    const sync = snap.sync();
    await eth.append(grow(eth.head, 62));
    await eth.append([createBlock(eth.head, { stateRoot: hashOf('newer') })]);
    expect(sync.progress.root).toEqual(hashOf('old'));
    const parent = eth.head;
    await eth.append(grow(parent, 1));
    expect(sync.progress.root).toEqual(hashOf('newer'));
    const small = accounts.slice(1, 30);
    await eth.append([createBlock(parent, { stateRoot: stateRoot(small) })]);
    await (await serveSnap(net, client, {})).node.get(Snap).import(small);
    expect(await sync.done).toMatchObject({ root: eth.head.stateRoot });
    expect(await snap.account(eth.head.stateRoot, small[3].address)).toMatchObject({ balance: small[3].balance });
  }));

test.each(['ranges', 'healing'])(
  'in %s, a root that has a real state as its storage cannot make that seem whole',
  (phase) =>
    onNet(async (net) => {
      const [earlier, real] = [buildState(accounts.slice(1, 3)), buildState(accounts.slice(20, 25))];
      const value = encodeAccount({ nonce: 0n, balance: 0n, storageRoot: real.root, codeHash: NO_CODE });
      const nodes = [];
      const forged = trieRoot([{ key: toHex(hashOf('forged')), value }], (hash, bytes) => nodes.push({ hash, bytes }));
      const client = await addSnap(net);
      const { snap } = client;
      await serveSnap(net, client, serving(earlier, real, { nodes, codes: [] }));
      if (phase === 'healing') await snap.sync({ root: earlier.root }).done;
      const failure = await snap.sync({ root: forged }).done.catch((thrown) => thrown);
      await snap.sync({ root: real.root }).done;
      expect(await missing(snap.state, real)).toBe(0);
      expect(failure).toMatchObject({ code: 'BAD_STATE' });
    }),
);

test('a sync fails with a code, and another may then start', () =>
  onNet(async (net) => {
    const client = await addSnap(net);
    const { snap } = client;
    const { root } = first;
    const options = serving(first, second);
    await serveSnap(net, client, options);
    expect(() => snap.sync({ root: 'abc' as never })).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
    expect(await snap.sync({ root: stateRoot([]) }).done).toMatchObject({ bytes: 0 });
    const cancelled = snap.sync({ root });
    expect(() => snap.sync({ root })).toThrow(expect.objectContaining({ code: 'SYNC_RUNNING' }));
    expect(() => cancelled.moveTo(hex('12'))).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
    cancelled.cancel();
    await expect(cancelled.done).rejects.toMatchObject({ code: 'ABORTED' });
    await expect(snap.sync({ root, signal: AbortSignal.abort() }).done).rejects.toMatchObject({ code: 'ABORTED' });
    for (const stalls of [{ root: hashOf('unknown') }, { root, peers: () => false }]) {
      await expect(snap.sync({ ...stalls, stallTimeout: 3000 }).done).rejects.toMatchObject({
        code: 'DOWNLOAD_STALLED',
      });
    }
    const thrown = new Error('no');
    const onProgress = () => {
      throw thrown;
    };
    await expect(snap.sync({ root, onProgress }).done).rejects.toBe(thrown);

    const full = Object.assign(new MapState(), { write: () => Promise.reject(thrown) });
    const other = await addSnap(net, { state: full });
    await serveSnap(net, other, options);
    await expect(other.snap.sync({ root }).done).rejects.toBe(thrown);
    const readOnly = await addSnap(net, { state: { node: () => undefined, code: () => undefined } });
    expect(() => readOnly.snap.sync({ root })).toThrow(expect.objectContaining({ code: 'UNSUPPORTED' }));
  }));
