import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Clock, configure, Datagrams, inject, Seams } from 'peerbus';
import { Blobs } from 'peerbus/blobs';
import { Broadcast } from 'peerbus/broadcast';
import { Dialogues } from 'peerbus/dialogue';
import { Discovery } from 'peerbus/discovery';
import { EthIdentity } from 'peerbus/eth-identity';
import { Groups } from 'peerbus/groups';
import { Kademlia } from 'peerbus/kademlia';
import { Quota } from 'peerbus/quota';
import { Relay } from 'peerbus/relay';
import { Reliable } from 'peerbus/reliable';
import { Seal } from 'peerbus/seal';
import { simulate } from 'peerbus/sim';
import { toHex, utf8 } from '../sets.js';
import { readAll } from '../streams.js';
import { ALICE, BOB, CAROL, fixNoiseKeys, nextSecrets, testKey } from '../test-keys.js';
import * as cast from './cast.js';

const { Deposit, Note, PLACES, SIMULATION, Vote } = cast;

/** What real nodes send as they use each plugin. */
export async function recordPlugins() {
  return { ...(await simulate(SIMULATION, recordMessages)), datagrams: await simulate(SIMULATION, recordDatagrams) };
}

async function recordMessages(sim) {
  const bob = await sim.add({ ...PLACES.bob, plugins: cast.everyPlugin(BOB.eth) });
  const alice = await sim.add({ ...PLACES.alice, plugins: [...cast.everyPlugin(ALICE.eth), Seal] });
  const time = alice.get(Clock).wall();
  const sent = [];
  const watch = (node) =>
    node.events.on('message', ({ direction, name, kind, bytes }) => {
      if (direction === 'out' && name.includes('/'))
        sent.push({ from: node, name, kind, bytes: new Uint8Array(bytes) });
    });
  const samples = new Map();
  /** Keeps the longest such message that Alice sends during `work`. */
  const during = async (label, wantedName, wantedKind, work) => {
    const start = sent.length;
    await work();
    const hers = sent
      .slice(start)
      .filter(({ from, name, kind }) => from === alice && name === wantedName && kind === wantedKind);
    samples.set(label, hers.sort((a, b) => b.bytes.length - a.bytes.length)[0]);
  };
  watch(alice);
  watch(bob);
  alice.get(Kademlia).setAttribute('role', utf8('archive'));
  await alice.get(Kademlia).add(bob.addresses);
  const peer = await alice.connect(bob.addresses);
  await sim.sleep(100);

  await during('put', 'kademlia/put', 'request', () => alice.get(Kademlia).put('motto', utf8('keep it')));
  await during('announce', 'kademlia/put', 'request', () => alice.get(Kademlia).announce('films'));
  await during('find', 'kademlia/find', 'request', () => alice.get(Kademlia).getAll('motto'));
  await during('found', 'kademlia/find', 'reply', () => bob.get(Kademlia).getAll('motto'));

  bob.on(Note, () => {});
  bob.get(Broadcast).subscribe('lobby');
  await alice.get(Broadcast).publish(Note, 'to all', { channel: 'lobby' });
  await alice.get(Reliable).send(bob.id, Note, 'exactly once');

  const [council, bobs] = [alice, bob].map((node) => node.get(Groups).join('council', [alice.id, bob.id]));
  for (const group of [council, bobs]) group.on(Vote, (motion) => `yes to ${motion}`);
  bobs.on(Note, () => {});
  await council.round(Vote, 'lunch', { quorum: 2 });
  await council.broadcast(Note, 'to the council');

  bob.on(Vote, () => 'yes');
  await Promise.all(Array.from({ length: 30 }, () => alice.get(Quota).request(peer, Vote, 'more')));

  const blob = await shareBlob(alice, bob);
  const deposit = await makeDeposit(alice, bob, peer);
  const seal = (options) => toHex(alice.get(Seal).seal(bob.id, Note, 'for Bob alone', options));
  const sealed = { signed: seal({}), anonymous: seal({ anonymous: true }) };

  await punchHole(sim, bob, watch);
  // Of every other type, the first that is not empty: Alice's, if she sent one.
  for (const each of [...sent.filter(({ from }) => from === alice), ...sent]) {
    const label = `${each.name} ${each.kind}`;
    if (!samples.get(label)?.bytes.length) samples.set(label, each);
  }
  const described = [...samples.keys()].sort().map((label) => [label, describe(bob, samples.get(label))]);
  const ids = { alice: alice.id, bob: bob.id, ethereum: alice.get(EthIdentity).address };
  return { time, ids, blob, deposit, sealed, samples: Object.fromEntries(described) };
}

function describe(node, { name, kind, bytes }) {
  const { codec } = cast.typeFor(node, name, kind);
  const value = codec.name === 'bytes' ? undefined : cast.plain(codec.decode(bytes));
  return { name, kind, codec: codec.name, hex: toHex(bytes), value };
}

async function shareBlob(alice, bob) {
  const folder = mkdtempSync(join(tmpdir(), 'peerbus-'));
  writeFileSync(join(folder, 'blob'), cast.BLOB);
  const hash = await alice.get(Blobs).share(join(folder, 'blob'));
  await bob.get(Blobs).fetch(hash, join(folder, 'copy'), { share: false });
  rmSync(folder, { recursive: true });
  return hash;
}

/** The bytes that Alice writes in a dialogue, and its receipt. */
async function makeDeposit(alice, bob, peer) {
  let written: Promise<Buffer>;
  bob.get(Seams).wrapHandlers((handler, { name }) => (stream, ctx) => {
    if (name !== 'dialogue/open') return handler(stream, ctx);
    const [readable, copy] = stream.readable.tee();
    written = readAll(copy);
    nextSecrets(bob, cast.NONCE);
    return handler({ value: stream.value, writable: stream.writable, readable }, ctx);
  });
  bob.get(Dialogues).on(Deposit, cast.keepDeposit);
  const deposit = await alice.get(Dialogues).open(peer, Deposit);
  await deposit.send('file', 'notes.txt', utf8('keep this'));
  const { bytes } = await deposit.sign('receipt');
  return { stream: toHex(await written), receipt: toHex(bytes) };
}

/** Two nodes behind NATs join the overlay, meet through a relay, and go on to a direct link. */
async function punchHole(sim, relay, watch) {
  const seeds = relay.addresses;
  const plugins = [configure(Discovery, { seeds }), configure(Relay, { relays: seeds }), cast.nat, Broadcast];
  const nodes = [];
  for (const key of [CAROL.key, testKey(0xd1)]) {
    nodes.push(await sim.add({ key, inbound: false, plugins }));
    watch(nodes.at(-1));
  }
  await nodes[0].get(Relay).reserved();
  await nodes[1].connect(nodes[0].addresses.filter((address) => address.startsWith('relay:')));
  await relay.get(Broadcast).publish(Note, 'x'.repeat(100_000));
  await sim.sleep(120_000);
}

/** The packets of Alice's datagram lane. Their keys come from the link, so both ends have known ones. */
async function recordDatagrams(sim) {
  const packets = [];
  class Tap {
    constructor() {
      const datagrams = inject(Datagrams);
      const bind = datagrams.bind.bind(datagrams);
      datagrams.bind = (local, receive) =>
        bind(local, (bytes, from) => {
          packets.push(toHex(bytes));
          receive(bytes, from);
        });
    }
  }
  const bob = await sim.add({ ...PLACES.bob, plugins: [Tap, cast.udp] });
  const alice = await sim.add({ ...PLACES.alice, plugins: [cast.udp] });
  fixNoiseKeys(alice, ALICE);
  fixNoiseKeys(bob, BOB);
  const peer = await alice.connect(bob.addresses);
  await sim.until(() => peer.features.datagrams);
  for (const value of [Uint8Array.of(1, 2, 3), cast.LARGE]) await peer.send(cast.Position, value);
  await peer.send(cast.Frame, 'again '.repeat(100));
  await sim.sleep(50);
  return packets;
}
