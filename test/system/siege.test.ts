// One node with a small heap faces one kind of misbehaving peer after another, all on loopback.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createNode, type LocalNode, type Peer, parseAddress } from 'peerbus';
import { expect, onTestFinished, test } from 'vitest';
import { LANE_CODES } from '../../src/connection/lane-format.js';
import { encodePreamble } from '../../src/connection/preamble.js';
import { EncodedPayload } from '../../src/message/encoding.js';
import { RemotePeer } from '../../src/node/remote-peer.js';
import { range } from '../support/world.js';
import { Echo, Fetch, KEPT, Upload } from './programs/siege-types.mjs';
import { Program } from './support/processes.js';

const MiB = 2 ** 20;
const FILL = new Uint8Array(4 * MiB);
const linkOf = (peer: Peer) => RemotePeer.sessionOf(peer).link;
const ignore = () => {};

/** Queues encoded bytes on the link itself, past the sender's own checks. They are compressed once. */
function flood(peer: Peer, type, payload: EncodedPayload, count: number) {
  for (const priority of ['high', 'normal', 'low']) {
    for (const _ of range(count)) linkOf(peer).send({ ...type, priority }, 0, payload);
  }
}

/** Announces a message of `length` bytes, and sends only `sent` of them. */
function announce(peer: Peer, lane: string, length: number, sent: number) {
  const writer = linkOf(peer).writer(LANE_CODES[lane]);
  writer.header(writer.tagOf(KEPT.bytes), 0, length);
  writer.stream.outgoing.push(FILL.subarray(0, sent));
  writer.stream.flush();
}

const payloadOf = (...parts: (string | Uint8Array)[]) =>
  new EncodedPayload(Buffer.concat(parts.map((part) => Buffer.from(part))));
const LETTERS = payloadOf('a'.repeat(4 * MiB));
const DEEP = {
  json: payloadOf('['.repeat(100_000), ']'.repeat(100_000)),
  msgpack: payloadOf(Buffer.alloc(100_000, 0x91), Uint8Array.of(0)),
};
/** Within the codec's limits: under 500 B on the wire, and 30 MB as objects. */
const EMPTY_MAPS = payloadOf(Uint8Array.of(0xdd, 0, 0x07, 0, 0), Buffer.alloc(0x070000, 0x80));

/** Each would take far more than the bounds if nothing stopped it, and says what shows that it reached the node. */
const SIEGES = {
  async 'handshakes that are held open'({ address, hold }) {
    const { host, port } = parseAddress(address);
    let dropped = 0;
    for (const index of range(600)) {
      const socket = connect({ host, port }).on('error', ignore).resume();
      socket.on('close', () => dropped++);
      if (index % 2)
        socket.write(Buffer.concat([encodePreamble('noise/1'), Uint8Array.of(0, 32), Buffer.alloc(32, 9)]));
      hold(() => socket.destroy());
      if (index % 50 === 0) await sleep(10);
    }
    await expect.poll(() => dropped).toBeGreaterThanOrEqual(600 - 64);
  },
  async 'peers that never read'({ crowd, seen }) {
    for (const peer of await crowd(80)) {
      linkOf(peer).path.channel.pipe.pause();
      for (const _ of range(50)) peer.request(Fetch, '').catch(ignore);
    }
    await seen('MEMORY_LIMIT');
  },
  async 'huge lengths'({ crowd, seen }) {
    for (const [index, peer] of (await crowd(100)).entries()) {
      if (index < 10) announce(peer, 'low', index % 2 ? 2 ** 30 : 2 ** 32, MiB);
      else for (const lane of ['high', 'normal', 'low']) announce(peer, lane, 4 * MiB, 4 * MiB - 1);
    }
    await seen('PROTOCOL_ERROR', 'MESSAGE_TOO_LARGE', 'MEMORY_LIMIT');
  },
  async 'data that inflates a thousandfold'({ crowd, seen }) {
    for (const [index, peer] of (await crowd(80)).entries())
      flood(peer, index % 2 ? KEPT.bytes : KEPT.text, LETTERS, 5);
    await seen('handled', 'MEMORY_LIMIT');
  },
  async 'data that nests 100,000 deep'({ crowd, seen }) {
    for (const peer of await crowd(10)) for (const codec in DEEP) flood(peer, KEPT[codec], DEEP[codec], 5);
    await seen('DECODE_FAILED');
  },
  async 'data that decodes to a swarm of objects'({ crowd, seen }) {
    for (const peer of await crowd(12)) flood(peer, KEPT.msgpack, EMPTY_MAPS, 5);
    await seen('handled', 'MEMORY_LIMIT');
  },
  async 'streams without end'({ crowd, seen }) {
    const upload = async (peer: Peer) => {
      const { writable } = await peer.open(Upload, '');
      await writable.getWriter().write(FILL.subarray(0, 256 * 1024));
    };
    for (const peer of await crowd(13)) for (const _ of range(270)) upload(peer).catch(ignore);
    await seen('TOO_MANY_STREAMS', 'MEMORY_LIMIT');
  },
  async 'peers that come back under new keys'({ crowd, seen }) {
    for (const _ of range(15)) {
      const peers = await crowd(10);
      for (const peer of peers) flood(peer, KEPT.bytes, LETTERS, 1);
      await Promise.allSettled(peers.map((peer) => peer.ping()));
      for (const peer of peers) peer.abort();
    }
    await seen('handled');
  },
};

test('with a heap of 256 MiB, a node stays under 768 MiB and serves an honest peer, whatever others do', async () => {
  const program = await Program.start('besieged-node', undefined, ['--max-old-space-size=256']);
  const address = await program.call<string>('address');
  const dial = (node: LocalNode) => node.connect(address);
  await using honest = await createNode();
  const peer = await dial(honest);
  const undo: (() => unknown)[] = [];
  const lift = () => Promise.all(undo.splice(0).map((each) => each()));
  onTestFinished(async () => void (await lift()));

  async function intruder() {
    const node = await createNode({ logger: false, limits: { memory: 2 ** 40, closeTimeout: 1 } });
    undo.push(() => node.close());
    return dial(node);
  }
  async function crowd(size: number) {
    const peers: Peer[] = [];
    while (peers.length < size) peers.push(await intruder());
    return peers;
  }
  async function seen(...wanted: string[]) {
    const all = {};
    const look = async () => Object.keys(Object.assign(all, await program.call('seen')));
    await Promise.race([
      expect.poll(look, { timeout: 20_000 }).toEqual(expect.arrayContaining(wanted)),
      program.exited,
    ]);
  }

  for (const [name, siege] of Object.entries(SIEGES)) {
    await program.call('seen');
    const ending = new AbortController();
    const serving = async () => {
      for (; !ending.signal.aborted; await sleep(20)) expect(await peer.request(Echo, name)).toBe(name);
    };
    const besieging = async () => {
      await siege({ address, crowd, seen, hold: (release) => undo.push(release) });
      await using newcomer = await createNode();
      expect(await (await dial(newcomer)).request(Echo, name)).toBe(name);
    };
    await Promise.all([serving(), besieging().finally(() => ending.abort())]).catch((cause) => {
      throw new Error(`Under ${name}: ${cause.message}\n${program.stderr.slice(-2000)}`, { cause });
    });
    await lift();
    await program.call('idle');
    expect(await program.call('peakMiB'), name).toBeLessThan(768);
  }
  console.log(`At most ${Math.round(await program.call('peakMiB'))} MiB were resident.`);
});
