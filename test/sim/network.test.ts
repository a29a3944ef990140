import { bytes, Identity, message, request, Tcp } from 'peerbus';
import { type Simulation, simulate } from 'peerbus/sim';
import { complianceSuite } from 'peerbus/testing';
import { describe, expect, test } from 'vitest';
import { pair, range } from '../support/world.js';

const Data = message('data', bytes());
const Echo = request<number, number>('echo');
const quiet = { seed: 1, defaults: { logger: false } } as const;

describe('the compliance suite', () => {
  const HARSH = { latency: [5, 40], loss: 0.02, bandwidth: 5e6 } as const;
  // The checks of a handshake tamper with its bytes, which the stand-in does not claim to withstand.
  const ONLY_WHEN_SECURE = /^(shows neither|closes the link on a flipped|fails when its own first)/;
  for (const [index, { name }] of complianceSuite().entries()) {
    const run = (sim: Simulation) => complianceSuite({ createNode: (options) => sim.add(options) })[index].run();
    test(`${name}: secure`, () => simulate({ seed: index, secure: true }, run));
    if (!ONLY_WHEN_SECURE.test(name)) test(`${name}: slow and lossy`, () => simulate({ seed: index, ...HARSH }, run));
  }
});

test('latency is fixed, drawn from a range, or a function of the pair', () =>
  simulate({ seed: 1, latency: 25 }, async (sim) => {
    const { toB } = await pair(sim, { tags: ['far'] });
    await sim.sleep(1000);
    expect(await toB.ping()).toBe(50);
    sim.set({ latency: (from) => (from.tags.includes('far') ? 100 : 1) });
    expect(await toB.ping()).toBe(101);
    sim.set({ latency: [20, 80] });
    const trips = [];
    for (const _ of range(200)) trips.push(await toB.ping());
    expect(Math.min(...trips)).toSatisfy((least) => least >= 40 && least < 60);
    expect(Math.max(...trips)).toSatisfy((most) => most > 140 && most <= 161);
  }));

/** Has each sender send a megabyte to each receiver at once, and gives the seconds that each transfer took. */
async function transfers(sim: Simulation, senders, receivers) {
  for (const sender of senders) for (const receiver of receivers) await sender.connect(receiver.addresses);
  const [start, seconds] = [sim.now(), [] as number[]];
  for (const receiver of receivers) receiver.on(Data, () => seconds.push((sim.now() - start) / 1000));
  for (const sender of senders) sender.broadcast(Data, new Uint8Array(1e6));
  await sim.until(() => seconds.length === senders.length * receivers.length);
  return seconds;
}

test("a node's links share its bandwidth fairly, up and down", () =>
  simulate({ seed: 1, latency: 1 }, async (sim) => {
    const about = (seconds) => range(4).map(() => expect.closeTo(seconds, 0));
    const others = await sim.addMany(4);
    const narrow = await sim.add({ bandwidth: { up: 500_000, down: 250_000 } });
    expect(await transfers(sim, [narrow], others)).toEqual(about(8));
    expect(await transfers(sim, others, [narrow])).toEqual(about(16));
    expect(narrow.peers.size).toBe(4);
  }));

test('a stream pays for loss in time, and stays intact', async () => {
  const timeAt = (loss) =>
    simulate({ seed: 1, latency: 10, loss }, async (sim) => {
      const { b, toB } = await pair(sim);
      const value = sim.random.bytes(2_000_000);
      const arrived = new Promise<Uint8Array>((resolve) => b.on(Data, resolve));
      const start = sim.now();
      toB.send(Data, value);
      expect(Buffer.compare(await arrived, value)).toBe(0);
      return sim.now() - start;
    });
  expect(await timeAt(0.1)).toBeGreaterThan((await timeAt(0)) + 500);
});

test('a short partition only delays a stream, and a long one ends the link', () =>
  simulate(quiet, async (sim) => {
    const { a, b, toA, toB } = await pair(sim);
    b.on(Echo, (n) => n);
    sim.partition([a], [b]);
    const [start, reply] = [sim.now(), toB.request(Echo, 1)];
    sim.sleep(3000).then(() => sim.heal());
    expect(await reply).toBe(1);
    expect(sim.now() - start).toBeGreaterThan(3000);

    sim.partition(a);
    await sim.sleep(30_000);
    expect([(await toA.closed).code, (await toB.closed).code]).toEqual(['TIMEOUT', 'TIMEOUT']);
    await expect(a.connect(b.addresses)).rejects.toMatchObject({ code: 'TIMEOUT' });
    const dialing = a.connect(b.addresses);
    await sim.sleep(2500);
    sim.heal();
    expect((await dialing).id).toBe(b.id);
  }));

test('a partition can hold one way, and each heals by itself', () =>
  simulate(quiet, async (sim) => {
    const [a, b, c] = await sim.addMany(3, (index) => ({ name: 'abc'[index] }));
    await sim.link('full');
    const heard: string[] = [];
    for (const node of sim.nodes)
      node.on(Data, (_, { origin }) => heard.push(sim.info(origin).name + sim.info(node).name));
    const healAToB = sim.partition('a', 'b', { oneWay: true });
    sim.partition(c);
    for (const node of [a, b, c]) node.broadcast(Data, new Uint8Array());
    await sim.sleep(1000);
    expect(heard).toEqual(['ba']);
    healAToB();
    await sim.sleep(1000);
    expect(heard).toEqual(['ba', 'ab']);
  }));

test('a node that takes no inbound connection can still dial', () =>
  simulate(quiet, async (sim) => {
    const [open, hidden] = [await sim.add(), await sim.add({ inbound: false })];
    await expect(open.connect(hidden.addresses)).rejects.toMatchObject({ code: 'TIMEOUT' });
    await sim.link('chain');
    expect(open.peers.get(hidden.id)?.direction).toBe('inbound');
  }));

test('options written for TCP work unchanged, and names can move', () =>
  simulate(quiet, async (sim) => {
    const first = await sim.add({ name: 'Seed', listen: 'tcp://0.0.0.0:7000', plugins: [Tcp] });
    const second = await sim.add({ listen: '127.0.0.1:7000', ip: '2001:DB8:0::1' });
    const dialer = await sim.add({ listen: [], plugins: [Tcp] });
    expect([second.addresses, dialer.addresses]).toEqual([[`sim://${second.id}@[2001:db8::1]:7000`], []]);
    expect((await dialer.connect('seed:7000')).id).toBe(first.id);
    sim.alias('seed', second);
    expect((await dialer.connect('seed:7000')).id).toBe(second.id);
    await expect(dialer.connect('nobody:7000')).rejects.toThrow(/no simulated node has that name/);
    await expect(dialer.connect('seed:7001')).rejects.toThrow(/refused/);
  }));

test('nodes can share an IP address, and limits by IP then apply', () =>
  simulate(quiet, async (sim) => {
    const hub = await sim.add({ limits: { maxPerIp: 2 } });
    const crowd = await sim.addMany(3, { ip: '192.0.2.1' });
    expect(crowd.map(({ addresses }) => addresses[0].split('@')[1])).toEqual(
      range(3).map((n) => `192.0.2.1:400${n + 1}`),
    );
    for (const node of crowd.slice(0, 2)) await node.connect(hub.addresses);
    await expect(crowd[2].connect(hub.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
    await expect(sim.add({ ip: '192.0.2.1', listen: '0.0.0.0:4001' })).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
  }));

test.each([false, true])('a forgery is refused, with secure: %s', (secure) =>
  simulate({ secure }, async (sim) => {
    const [a, b] = (await sim.addMany(2)).map((node) => node.get(Identity));
    const stranger = (await sim.add({ network: 'other' })).get(Identity);
    const value = Uint8Array.of(1, 2, 3);
    const signature = a.sign('test', value);
    expect([signature.length, b.verify(a.id, 'test', value, signature)]).toEqual([64, true]);
    expect([
      b.verify(a.id, 'test', value, b.sign('test', value)),
      b.verify(a.id, 'test', value.slice(1), signature),
      b.verify(a.id, 'else', value, signature),
      b.verify(a.id, 'test', value, signature.with(63, signature[63] ^ 1)),
      stranger.verify(a.id, 'test', value, signature),
    ]).not.toContain(true);
    expect(a.agree(b.id, 'test')).toEqual(b.agree(a.id, 'test'));
  }),
);

test('mistakes in the options say what to do', async () => {
  const attempts = [
    [() => simulate({ latenzy: 1 }, () => {}), /Did you mean 'latency'/],
    [() => simulate({ latency: [9, 1] }, () => {}), /a range such as/],
    [() => simulate({ loss: 5 }, () => {}), /from 0 to 0.99/],
    [() => simulate({}), /then a function/],
    [() => simulate({ latency: () => Number.NaN }, (sim) => pair(sim)), /must return milliseconds/],
    [() => simulate((sim) => sim.add({ plugin: [] })), /Did you mean 'plugins'/],
    [() => simulate((sim) => sim.addMany(2, { name: 'x' })), /named 'x' already/],
    [() => simulate((sim) => sim.add({ name: 'alice' }).then(() => sim.crash('alise'))), /Did you mean 'alice'/],
    [() => simulate((sim) => sim.link('mesh')), /'chain', 'ring'/],
    [() => simulate((sim) => sim.sleep()), /milliseconds/],
  ];
  for (const [attempt, text] of attempts) await expect(attempt()).rejects.toThrow(text);
});
