// What a node holds without having granted credit for it. test/system/siege.test.ts does this at full size.
import { bytes, message, msgpack, request } from 'peerbus';
import { expect, test } from 'vitest';
import { footprintOf } from '../../src/message/footprint.js';
import { RemotePeer } from '../../src/node/remote-peer.js';
import { latch, onSim, pair, range } from '../support/world.js';

const MiB = 2 ** 20;
const Packed = message('packed', bytes(), { compress: true });
const Fetch = request('fetch', msgpack(), bytes());
const ZEROS = new Uint8Array(MiB);

test('a value in a handler counts by its objects, not only by its bytes', () =>
  onSim(async (world) => {
    const { b, toB } = await pair(world, {}, { limits: { receiveBuffer: 4 * MiB } });
    const [Maps, gate] = [message('maps'), latch()];
    let started = 0;
    b.on(Maps, () => ++started && gate.opened);
    const maps = range(10_000).map(() => ({}));
    for (const _ of range(20)) toB.send(Maps, maps);
    await world.sleep(1000);
    expect(started).toBe(3);
    gate.open();
    await world.until(() => started === 20);
  }));

test('weighing ends for a value that holds itself, or whose getter throws', () => {
  const loop = { self: {} };
  loop.self = loop;
  const trap = Object.defineProperty({}, 'key', { enumerable: true, get: () => expect.unreachable() });
  for (const value of [loop, trap]) expect(footprintOf(value, 10)).toBeLessThan(2000);
});

test('handlers count after their peer has gone, until they end or stallTimeout has passed', () =>
  onSim(async (world) => {
    const node = await world.add({ limits: { memory: 4 * MiB } });
    let gate = latch();
    let started = 0;
    node.on(Packed, () => ++started && gate.opened);
    node.on(Fetch, () => Uint8Array.of(1));
    const modest = await (await world.add()).connect(node.addresses);
    async function visits() {
      started = 0;
      for (const _ of range(10)) {
        const peer = await (await world.add()).connect(node.addresses);
        await peer.send(Packed, ZEROS);
        await world.sleep(200);
        peer.abort();
      }
      expect(await modest.request(Fetch, 0)).toHaveLength(1);
      return started;
    }
    expect(await visits()).toBe(5);
    await node.broadcast(Packed, ZEROS, { self: true, to: [] });
    expect(started).toBe(6);
    gate.open();
    gate = latch();
    expect(await visits()).toBe(5);
    await world.sleep(node.limits.stallTimeout);
    expect(await visits()).toBe(5);
    gate.open();
  }));

for (const [handler, wait] of [
  ['answer at once', undefined],
  ['answer later', 10],
] as const) {
  test(`unread replies stay near limits.memory, with handlers that ${handler}`, () =>
    onSim(async (world) => {
      const node = await world.add({ limits: { memory: 8 * MiB } });
      node.on(Fetch, () => (wait ? world.sleep(wait).then(() => ZEROS) : ZEROS));
      for (const _ of range(10)) {
        const peer = await (await world.add()).connect(node.addresses);
        RemotePeer.sessionOf(peer).link.path.channel.pipe.pause();
        for (const _ of range(4)) peer.request(Fetch, 0).catch(() => {});
      }
      await world.sleep(50);
      const queued = [...node.peers.values()].reduce((sum, peer) => sum + RemotePeer.sessionOf(peer).queued, 0);
      expect(queued).toBeGreaterThan(0);
      expect(queued).toBeLessThanOrEqual(10 * MiB);
    }));
}

test.each(['validate', 'receive'])('async %s hooks count after their peer has gone, until they end', (hook) =>
  onSim(async (world) => {
    let gate = latch();
    let started = 0;
    class Slow {
      [hook] = (ctx) => !ctx.is(Packed) || (++started && gate.opened);
    }
    const node = await world.add({ limits: { memory: 4 * MiB }, plugins: [Slow] });
    node.on(Fetch, () => Uint8Array.of(1));
    const [modest, visitor] = [await (await world.add()).connect(node.addresses), await world.add()];
    for (const _ of range(2)) {
      started = 0;
      for (const _ of range(10)) {
        const peer = await visitor.connect(node.addresses);
        await peer.send(Packed, ZEROS);
        await world.sleep(200);
        peer.abort();
      }
      expect(started).toBe(5);
      expect(await modest.request(Fetch, 0)).toHaveLength(1);
      gate.open();
      gate = latch();
    }
  }),
);

test('a reply in an async validate counts after its peer has gone', () =>
  onSim(async (world) => {
    const gate = latch();
    class Slow {
      validate = (ctx) => ctx.kind !== 'reply' || gate.opened;
    }
    const { a, b, toB } = await pair(world, { limits: { memory: MiB }, plugins: [Slow] });
    const { memory } = RemotePeer.sessionOf(toB).services;
    b.on(Fetch, () => ZEROS);
    const replies = range(2).map(() => toB.request(Fetch, 0));
    await world.sleep(2000);
    toB.abort();
    expect([a.peers.size, memory.exhausted]).toEqual([0, true]);
    gate.open();
    await Promise.all(replies);
    expect(memory.exhausted).toBe(false);
  }));
