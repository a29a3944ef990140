import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Clock, configure, Datagrams } from 'peerbus';
import { Blobs } from 'peerbus/blobs';
import { Broadcast } from 'peerbus/broadcast';
import { Dialogues, verifyReceipt } from 'peerbus/dialogue';
import { EthIdentity } from 'peerbus/eth-identity';
import { Groups } from 'peerbus/groups';
import { Kademlia } from 'peerbus/kademlia';
import { Quota } from 'peerbus/quota';
import { Relay, RelayServer } from 'peerbus/relay';
import { Reliable } from 'peerbus/reliable';
import { Seal } from 'peerbus/seal';
import { simulate } from 'peerbus/sim';
import { describe, expect, test } from 'vitest';
import { folder } from '../support/folder.js';
import { fieldsOf } from './fields.js';
import * as cast from './plugins/cast.js';
import { announcing, answerWith, play, rawType } from './plugins/mimic.js';
import { fromHex, readRecording, SETS, toHex, utf8 } from './sets.js';
import { readAll, writeAll } from './streams.js';
import { ALICE, BOB, fixNoiseKeys, NETWORK, nextSecrets } from './test-keys.js';

const { Deposit, Note, PLACES, Vote } = cast;

describe.each(SETS)('the plugins of %s', (set) => {
  const { time, ids, samples, blob, deposit, sealed, datagrams } = readRecording(set, 'plugins.json');

  /** Bob is today's node, on the day of the recording. Alice announces the plugin `name`, and has nothing behind it. */
  const scene = (title, name, plugins, body) =>
    test(title, () =>
      simulate({ ...cast.SIMULATION, seed: 2 }, async (sim) => {
        const alice = await sim.add({ ...PLACES.alice, plugins: [announcing(name)] });
        const bob = await sim.add({ ...PLACES.bob, plugins, skew: time - alice.get(Clock).wall() });
        const notes = [];
        bob.on(Note, (note, { origin, channel }) => notes.push({ note, origin, channel }));
        await body({ sim, alice, bob, notes, connect: () => alice.connect(bob.addresses) });
      }),
    );

  scene('every sample decodes to the same fields', 'none', cast.everyPlugin(BOB.eth), ({ bob }) => {
    for (const { name, kind, codec, hex, value } of Object.values(samples)) {
      const type = cast.typeFor(bob, name, kind);
      expect(type.codec.name, name).toBe(codec);
      if (value) expect(cast.plain(type.codec.decode(fromHex(hex))), name).toMatchObject(value);
    }
  });

  scene("Kademlia takes a node's record, and a value that it finds", 'kademlia', [Kademlia], async ({ alice, bob }) => {
    for (const label of ['kademlia/meet reply', 'found']) answerWith(alice, samples[label]);
    const record = await bob.get(Kademlia).add(alice.addresses);
    expect(record).toMatchObject({ id: ids.alice, attributes: new Map([['role', utf8('archive')]]) });
    expect(await bob.get(Kademlia).get('motto', { author: ids.alice })).toEqual(utf8('keep it'));
  });

  scene('Kademlia holds a value and an announcement, where they are sought', 'kademlia', [Kademlia], async (at) => {
    const peer = await at.connect();
    for (const label of ['put', 'announce']) {
      expect(toHex(await play(peer, samples[label]))).toBe(samples['kademlia/put reply'].hex);
    }
    expect(toHex(fieldsOf(Buffer.from(await play(peer, samples.find)))[2])).toBe(samples.put.value.value);
    expect(await at.bob.get(Kademlia).providers('films')).toMatchObject([{ id: ids.alice }]);
  });

  scene('a published message is delivered, and has the same id', 'broadcast', [Broadcast], async (at) => {
    const { sim, alice, bob, notes } = at;
    bob.get(Broadcast).subscribe('lobby');
    const copy = samples['broadcast/copy message'];
    const peer = await at.connect();
    await play(peer, samples['broadcast/status message']);
    await play(peer, copy);
    await sim.until(() => notes.length);
    expect(notes).toEqual([{ note: 'to all', origin: ids.alice, channel: 'lobby' }]);

    const { 1: body, 2: signature } = fieldsOf(Buffer.from(copy.hex, 'hex'));
    const id = createHash('sha256').update(body).digest().subarray(0, 16);
    const pulled = new Promise((resolve) => alice.on(rawType(copy.name, 'message', 'bytes'), resolve));
    await peer.send(rawType('broadcast/pull', 'message', 'bytes'), Uint8Array.of(0x0a, 16, ...id));
    expect(fieldsOf(Buffer.from(await pulled))).toMatchObject({ 1: body, 2: signature });
  });

  scene('a reliable message is handled once', 'reliable', [Reliable], async ({ connect, notes }) => {
    const peer = await connect();
    for (const _ of [1, 2]) {
      expect(toHex(await play(peer, samples['reliable/offer request']))).toBe(samples['reliable/offer reply'].hex);
    }
    expect(notes).toEqual([{ note: 'exactly once', origin: ids.alice }]);
  });

  scene('a group has the same fingerprint', 'groups', [Groups], async ({ sim, bob, connect }) => {
    const council = bob.get(Groups).join('council', [ids.alice, ids.bob]);
    const heard = [];
    council.on(Vote, (motion) => `yes to ${motion}`);
    council.on(Note, (note) => heard.push(note));
    const peer = await connect();
    await play(peer, samples['groups/presence message']);
    expect(toHex(await play(peer, samples['groups/round request']))).toBe(samples['groups/round reply'].hex);
    await play(peer, samples['groups/message message']);
    await sim.until(() => heard.length);
    expect(heard).toEqual(['to the council']);
  });

  scene('the proof of an Ethereum address holds', 'eth-identity', [EthIdentity], async ({ alice, bob }) => {
    answerWith(alice, samples['eth-identity/proof reply'], { admission: true });
    expect(bob.get(EthIdentity).addressOf(await bob.connect(alice.addresses))).toBe(ids.ethereum);
  });

  scene("a server's terms are understood", 'quota', [Quota], async ({ sim, bob, connect }) => {
    await play(await connect(), samples['quota/terms message']);
    const terms = await sim.until(() => bob.get(Quota).termsOf(bob.peers.get(ids.alice)));
    expect(terms).toMatchObject({ buffer: 100, recharge: 50 });
  });

  scene('a blob is fetched under the same hash', 'blobs', [Blobs], async ({ alice, bob, connect }) => {
    answerWith(alice, samples['blobs/query reply']);
    alice.on(rawType('blobs/want', 'request'), async (want, { peer }) => {
      // The last value of a field counts, so this gives the chunk the id that was asked with.
      const id = toHex(Uint8Array.of(0x08, fieldsOf(Buffer.from(want))[1]));
      await play(peer, { ...samples['blobs/chunk message'], hex: samples['blobs/chunk message'].hex + id });
      return fromHex(samples['blobs/want reply'].hex);
    });
    await connect();
    const copy = join(folder(), 'copy');
    await bob.get(Blobs).fetch(blob, copy);
    expect(readFileSync(copy, 'utf8')).toBe(cast.BLOB);
  });

  scene('a dialogue runs to the same receipt', 'dialogue', [Dialogues], async ({ bob, connect }) => {
    let kept: object;
    bob.get(Dialogues).on(Deposit, async (each) => {
      kept = await cast.keepDeposit(each);
    });
    const peer = await connect();
    nextSecrets(bob, cast.NONCE);
    const { readable, writable } = await play(peer, samples['dialogue/open stream']);
    await Promise.all([writeAll(writable, fromHex(deposit.stream)), readAll(readable)]);

    const stored = verifyReceipt(Deposit, fromHex(deposit.receipt), { network: NETWORK });
    expect(stored.parties).toEqual({ owner: ids.alice, keeper: ids.bob });
    expect(kept).toMatchObject({ value: 'notes.txt', text: 'keep this', receipt: { hash: stored.hash } });
  });

  scene('sealed values open', 'none', [Seal], ({ bob }) => {
    const open = (hex) => bob.get(Seal).open(Note, fromHex(hex));
    expect(open(sealed.signed)).toEqual({ value: 'for Bob alone', author: ids.alice });
    expect(open(sealed.anonymous)).toEqual({ value: 'for Bob alone', author: undefined });
  });

  scene('a relay takes a reservation, and gives its verdict', 'relay', [RelayServer], async ({ connect }) => {
    const peer = await connect();
    expect(fieldsOf(Buffer.from(await play(peer, samples['relay/reserve request'])))[1]).toBeGreaterThan(0);
    const verdict = await readAll((await play(peer, samples['relay/connect stream'])).readable);
    const UNREACHABLE = 2;
    expect([verdict.readUint16BE(), fieldsOf(verdict.subarray(2))[1]]).toEqual([verdict.length - 2, UNREACHABLE]);
  });

  const relayed = configure(Relay, { relays: `sim://${ids.alice}@${PLACES.alice.ip}:7001` });
  scene("a relay's reservation is accepted", 'relay-server', [relayed], async ({ alice, bob }) => {
    answerWith(alice, samples['relay/reserve reply']);
    await bob.get(Relay).reserved();
    expect(bob.addresses).toContainEqual(expect.stringMatching(new RegExp(`^relay://.*${ids.alice}`)));
  });

  scene('datagrams open: whole, split and compressed', 'udp', [cast.udp], async ({ sim, alice, bob, connect }) => {
    const heard = [];
    for (const type of [cast.Position, cast.Frame]) bob.on(type, (value) => heard.push(value));
    fixNoiseKeys(alice, ALICE);
    fixNoiseKeys(bob, BOB);
    const socket = await alice.get(Datagrams).bind({ host: '0.0.0.0', port: cast.UDP_PORT }, () => {});
    await play(await connect(), samples['udp/offer message']);
    await sim.sleep(50);
    for (const packet of datagrams) socket.send(fromHex(packet), { host: PLACES.bob.ip, port: cast.UDP_PORT });
    await sim.sleep(50);
    expect(new Set(heard)).toEqual(new Set([Uint8Array.of(1, 2, 3), cast.LARGE, 'again '.repeat(100)]));
  });
});
