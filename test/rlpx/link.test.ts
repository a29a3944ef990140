import { randomBytes } from 'node:crypto';
import { configure, message, type Peer, request, stream } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { Metrics } from 'peerbus/metrics';
import { Peering } from 'peerbus/peering';
import { RateCaps } from 'peerbus/quota';
import { Rlpx, rlp } from 'peerbus/rlpx';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { behaviour, errorsOf, latch, onSim, onTcp, range, recordingLogger } from '../support/world.js';
import { addNode, Blob, Count, Demo, Echo, enodeOf, idOf, LISTEN, linked, offering, Sum } from './nodes.js';

const inSim = (name: string, body: Parameters<typeof onSim>[0]) => test(name, () => onSim(body));
const noise = (size: number) => new Uint8Array(randomBytes(size));

behaviour('a capability is used as any plugin is', async (world) => {
  const { a, b, toB, toA } = await linked(world, { client: 'alice/1' });
  expect([toA.client, toA.direction, toB.address, toB.version(Demo)]).toEqual(['alice/1', 'inbound', enodeOf(b), 1]);
  b.on(Sum, async (numbers) => numbers.reduce((sum, each) => sum + each, 0));
  a.on(Echo, (bytes) => bytes);
  expect(await Promise.all(range(300).map((n) => toB.request(Sum, [n, 1])))).toEqual(range(300).map((n) => n + 1));
  expect(await toA.request(Echo, Uint8Array.of(1, 2))).toEqual(Uint8Array.of(1, 2));

  const large = Buffer.concat([noise(200_000), Buffer.alloc(700_000)]);
  const next = toA.next(Blob);
  await a.broadcast(Blob, large);
  expect(large.equals(await next)).toBe(true);
  expect(toB.stats.bytesSent).toBeLessThan(300_000);
  expect(await toB.ping()).toBeGreaterThanOrEqual(0);
  await expect(toB.send(message('native'), 1)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  await expect(toB.open(stream('file'))).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

behaviour('sends that nobody awaits all reach slow handlers, in order, before the link closes', async (world) => {
  const limits = { receiveBuffer: 64 * 1024, closeTimeout: 50_000 };
  const { a, b, toB, toA } = await linked(world, { limits }, { limits });
  const got: number[] = [];
  b.on(Count, (n) => {
    got.push(n);
    return world.sleep(1);
  });
  for (const n of range(10_000)) toB.send(Count, n);
  await a.close();
  expect(await toA.closed).toMatchObject({ code: 'NODE_CLOSED', remote: true });
  expect(got).toEqual(range(10_000));
});

inSim(
  'the highest shared version of each name is spoken, with its own shapes and its own block of ids',
  async (world) => {
    const Old = message('x/1/status', rlp(rlp.uint));
    const New = message('x/2/status', rlp(rlp.text));
    const Range = request('y/range', rlp(rlp.list(rlp.uint)), rlp(rlp.list(rlp.bytes)));
    const Scalar = request('y/scalar', rlp(rlp.uint), rlp(rlp.uint));
    const v1 = { name: 'x', version: 1, messages: { 0: Old } };
    const v2 = { name: 'x', version: 2, length: 300, messages: { 0: New } };
    const messages = { 0: Range, 1: Range.reply, 2: Scalar, 3: Scalar.reply };
    const Y = offering({ name: 'y', version: 1, requestId: 'inside', messages });
    const hub = await world.add({ listen: LISTEN, plugins: [Y, offering(v2, v1), Demo] });
    const heard: unknown[] = [];
    for (const type of [Old, New]) hub.on(type, (value) => void heard.push(value));
    hub.on(Range, (sizes) => sizes.map((size) => new Uint8Array(size)));

    const older = await (await world.add({ plugins: [offering(v1), Y] })).connect(enodeOf(hub));
    const newer = await (await world.add({ plugins: [offering(v1, v2), Y] })).connect(enodeOf(hub));
    expect([older.version('x'), newer.version('x'), newer.supports('demo')]).toEqual([1, 2, false]);
    for (const [peer, sent] of [
      [older, older.send(Old, 7)],
      [newer, newer.send(New, 'seven')],
    ] as const) {
      await sent;
      for (const sizes of [[], [50], [1, 300]]) {
        expect((await peer.request(Range, sizes)).map(({ length }) => length)).toEqual(sizes);
      }
    }
    expect(new Set(heard)).toEqual(new Set([7, 'seven']));
    await expect(older.send(New, 'seven')).rejects.toThrow('x/1, y/1');
    await expect(older.request(Scalar, 1)).rejects.toMatchObject({ code: 'ENCODE_FAILED' });
  },
);

inSim('admit may exchange a status, and its refusal is USELESS_PEER', async (world) => {
  const Status = message('chain/status', rlp(rlp.uint), { admission: true });
  const Chain = offering({ name: 'chain', version: 1, messages: { 0: Status } });
  class Check {
    constructor(private readonly options: { chain: number }) {}
    async admit(peer: Peer) {
      peer.send(Status, this.options.chain);
      return (await peer.next(Status)) >= this.options.chain;
    }
  }
  const on = (chain: number) => world.add({ listen: LISTEN, plugins: [Chain, configure(Check, { chain })] });
  const [one, same, other] = [await on(1), await on(1), await on(5)];
  expect((await one.connect(enodeOf(same))).connected).toBe(true);
  await expect(other.connect(enodeOf(same))).rejects.toMatchObject({ code: 'REFUSED' });
  expect(await (await one.connect(enodeOf(other))).closed).toMatchObject({ code: 'USELESS_PEER', remote: true });
});

behaviour('a dial that cannot work says why', async (world) => {
  const [a, b] = [await addNode(world), await addNode(world)];
  const stranger = await world.add({ listen: LISTEN, plugins: [offering({ name: 'z', version: 3, messages: {} })] });
  await expect(a.connect(enodeOf(stranger))).rejects.toThrow(/USELESS_PEER.*the peer has z\/3.*this node has demo\/1/);
  await expect(a.connect(enodeOf(b).replace(idOf(b), idOf(stranger)))).rejects.toThrow('another key than the enode');
  await expect(a.connect(enodeOf(b).replace(`${idOf(b)}@`, ''))).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  await expect(a.connect(enodeOf(a))).rejects.toThrow('own enode');
  expect(await a.get(Rlpx).hello(enodeOf(stranger))).toEqual({
    id: idOf(stranger),
    client: stranger.client,
    capabilities: [{ name: 'z', version: 3 }],
    version: 5,
  });
  expect(a.peers.size).toBe(0);
});

test('two nodes that dial each other at once have one link, and lose nothing', async () => {
  for (const seed of range(6)) {
    await simulate({ seed, latency: [5, 60], defaults: { logger: false } }, async (sim) => {
      const nodes = [await addNode(sim), await addNode(sim)];
      const log: string[] = [];
      const dials = nodes.map(async (node, index) => {
        node.events.on('peerConnect', () => log.push(`up ${index}`));
        node.events.on('peerDisconnect', () => log.push(`down ${index}`));
        node.on(Count, () => void log.push(`got ${index}`));
        await sim.sleep(index * seed * 20);
        await (await node.connect(enodeOf(nodes[1 - index]))).send(Count, 1);
      });
      await Promise.all(dials);
      await sim.sleep(3000);
      expect(log.sort()).toEqual(['got 0', 'got 1', 'up 0', 'up 1']);
    });
  }
});

inSim('stuck handlers stop the sender, but neither the replies nor the link', async (world) => {
  const { a, b, toB, toA } = await linked(world, { limits: { stallTimeout: 600_000 }, bandwidth: 5_000_000 });
  const { open, opened } = latch();
  let handled = 0;
  b.on(Blob, () => opened.then(() => void handled++));
  b.on(Count, () => opened);
  a.on(Echo, (bytes) => bytes);
  for (const n of range(300)) await toB.send(Count, n);
  expect(await toA.request(Echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1));

  const block = noise(500_000);
  let sent = 0;
  const flood = (async () => {
    for (; sent < 30; sent++) await toB.send(Blob, block);
  })();
  await world.sleep(120_000);
  expect(sent).toBeLessThan(25);
  expect([toA.connected, toB.connected]).toEqual([true, true]);
  open();
  await flood;
  await world.until(() => handled === 30);
});

inSim('a line that is saturated one way for minutes stays up', async (world) => {
  const { b, toB, toA } = await linked(world, { bandwidth: 2000 });
  let received = 0;
  b.on(Blob, () => void received++);
  for (const size of [200_000, ...new Array(200).fill(1000)]) toB.send(Blob, noise(size));
  await world.sleep(250_000);
  expect([received, toA.connected, toB.connected]).toEqual([201, true, true]);
});

test('a peer that falls silent is dropped', () =>
  simulate({ seed: 1, defaults: { logger: false } }, async (sim) => {
    const { a, b, toB } = await linked(sim);
    await sim.sleep(100_000);
    expect(toB.connected && toB.rtt).toBeGreaterThanOrEqual(0);
    sim.partition([a], [b]);
    expect(await toB.closed).toMatchObject({ code: 'TIMEOUT' });
  }));

for (const direction of ['upload', 'download']) {
  test(`a cap on the ${direction} holds, also within one large message`, () =>
    simulate({ seed: 1, defaults: { logger: false } }, async (sim) => {
      const capped = { plugins: [configure(RateCaps, { [direction]: 5000 })] };
      const { toB, toA } = await linked(sim, ...(direction === 'upload' ? [capped] : [{}, capped]));
      const start = sim.now();
      const arrived = toA.next(Blob, { timeout: 200_000 });
      toB.send(Blob, noise(500_000));
      await arrived;
      expect((sim.now() - start) / 100_000).toBeCloseTo(1, 1);
      expect(await toB.ping()).toBeGreaterThanOrEqual(0);
    }));
}

inSim('Peering keeps static enodes, makes room for trusted ones, and applies its lists', async (world) => {
  const [guest, late, friend] = [await addNode(world), await addNode(world), await addNode(world)];
  const peering = (options) => [configure(Peering, options)];
  const full = await addNode(world, { limits: { maxPeers: 1 }, plugins: peering({ trusted: enodeOf(friend) }) });
  const first = await guest.connect(enodeOf(full));
  await world.until(() => full.peers.size === 1);
  expect(await (await late.connect(enodeOf(full))).closed).toMatchObject({ code: 'TOO_MANY_PEERS', remote: true });
  await friend.connect(enodeOf(full));
  expect(await first.closed).toMatchObject({ code: 'TOO_MANY_PEERS', remote: true });
  expect([...full.peers.keys()]).toEqual([idOf(friend)]);

  const keeper = await addNode(world, { plugins: peering({ static: enodeOf(guest) }) });
  await world.until(() => guest.peers.has(idOf(keeper)));
  await guest.peers.get(idOf(keeper))?.disconnect();
  await world.until(() => guest.peers.has(idOf(keeper)));

  const closed = await addNode(world, { plugins: peering({ allow: ['192.0.2.0/24'] }) });
  await expect(closed.connect(enodeOf(late))).rejects.toMatchObject({ code: 'REFUSED' });
  expect(await (await late.connect(enodeOf(closed))).closed).toMatchObject({ code: 'USELESS_PEER' });
});

inSim('Peering dials enodes from a source up to its target, and keeps its share of outbound slots', async (world) => {
  const others = await Promise.all(range(6).map(() => addNode(world)));
  const plugins = [configure(Peering, { target: 4, outboundShare: 0.5 })];
  const node = await addNode(world, { limits: { maxPeers: 4 }, plugins });
  for (const other of others.slice(0, 3)) await other.connect(enodeOf(node));
  node.get(Peering).addSource('list', () => others.slice(3).map(enodeOf), { foreign: true });
  await world.sleep(20_000);
  const directions = [...node.peers.values()].map(({ direction }) => direction);
  expect(directions.sort()).toEqual(['inbound', 'inbound', 'outbound', 'outbound']);
});

inSim('one node has both kinds of peer, and its overlay leaves the RLPx ones alone', async (world) => {
  const News = message('news', undefined, { gossip: true });
  const { logger, matching } = recordingLogger();
  const listen = [LISTEN, 'tcp://0.0.0.0:0'];
  const both = await addNode(world, { listen, logger, plugins: [Discovery, Broadcast] });
  const errors = errorsOf(both);
  const seeds = both.addresses.filter((address) => address.includes(both.id));
  const native = await world.add({ plugins: [configure(Discovery, { seeds }), Broadcast] });
  // It claims the name of a native plugin too.
  const claims = [offering({ name: 'kademlia', version: 1, messages: {} })];
  const foreign = await addNode(world, { plugins: claims });
  const toBoth = await foreign.connect(enodeOf(both));
  expect((await native.connect(both.addresses)).id).toBe(both.id);
  await native.get(Discovery).joined();

  const heard: string[] = [];
  for (const [name, node] of Object.entries({ native, foreign })) {
    for (const type of [News, Count]) node.on(type, () => void heard.push(`${name} ${type.name}`));
  }
  await both.get(Broadcast).publish(News, 1);
  expect(await both.broadcast(News, 2)).toMatchObject({ sent: [{ id: native.id }], failed: [] });
  await both.broadcast(Count, 3);
  await world.sleep(120_000);
  expect(heard.sort()).toEqual(['foreign demo/count', 'native demo/count', 'native news', 'native news']);
  expect((await both.get(Kademlia).closest(native.id)).map(({ id }) => id)).toEqual([native.id]);
  expect((await native.get(Kademlia).closest(both.id))[0].addresses).toEqual(seeds);
  expect([toBoth.connected, errors, matching(/^(warn|error)/)]).toEqual([true, [], []]);
});

test('handshakes and messages show in the metrics', () =>
  onTcp(async (world) => {
    const { b, toB } = await linked(world, {}, { plugins: [Metrics] });
    b.on(Echo, (bytes) => bytes);
    await toB.request(Echo, Uint8Array.of(1));
    const text = await b.get(Metrics).registry.metrics();
    expect(text).toMatch(/^\w*handshake\w*\{.*inbound.*\} 1$/m);
    expect(text).toMatch(/^\w*messages\w*\{.*demo\/echo.*\} 1$/m);
  }));

test('a simulated run repeats itself, keys included', async () => {
  const run = () =>
    simulate({ seed: 5, latency: [5, 50] }, async (sim) => {
      const { b, toB } = await linked(sim);
      await toB.ping();
      return [enodeOf(b), sim.now(), sim.stats.bytes];
    });
  expect(await run()).toEqual(await run());
});
