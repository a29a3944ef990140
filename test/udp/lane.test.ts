import { Socket } from 'node:dgram';
import { connect } from 'node:net';
import { bytes, configure, createNode, inject, message, type Pipe, Seams, text } from 'peerbus';
import { RateCaps } from 'peerbus/quota';
import { StreamPipe } from 'peerbus/tcp';
import { Udp } from 'peerbus/udp';
import { describe, expect, test, vi } from 'vitest';
import { add, Frame, pair, simulated } from './wiretap.js';

const MiB = 2 ** 20;
const same = (frames: Buffer[], values: Uint8Array[]) =>
  expect(frames.map((frame) => frame.toString('latin1')).sort()).toEqual(
    values.map((value) => Buffer.from(value).toString('latin1')).sort(),
  );

describe('sending', () => {
  simulated('datagram types of every size take the lane, unreadable and within 1,472 B', async (sim) => {
    const { a, b, peer } = await pair(sim);
    const before = peer.stats;
    const sizes = [0, 1, 100_000, 400_000, ...Array.from({ length: 50 }, (_, step) => 1400 + step)];
    const values = [...sizes.map((size) => sim.random.bytes(size)), Buffer.from('a secret')];
    for (const value of values) await peer.send(Frame, value);
    await sim.sleep(2000);
    same(b.frames, values);
    expect(peer.features.datagrams).toBe(true);
    expect(peer.stats.bytesSent - before.bytesSent).toBeLessThan(100);
    expect(peer.stats.messagesSent - before.messagesSent).toBe(values.length);
    expect(b.node.peers.get(a.node.id)?.stats.messagesReceived).toBe(peer.stats.messagesSent);
    expect(b.udp.stats).toMatchObject({ received: values.length, packetsRefused: 0 });
    expect(Math.max(...a.tap.sent.map(({ bytes }) => bytes.length))).toBe(1472);
    expect(Buffer.concat(a.tap.sent.map(({ bytes }) => bytes)).includes('a secret')).toBe(false);
  });

  simulated('other types keep to the link, and small datagrams of one tick share a packet', async (sim) => {
    const { a, b, peer } = await pair(sim);
    const Line = message('line', text());
    const before = a.tap.sent.length;
    const line = new Promise((resolve) => b.node.on(Line, resolve));
    peer.send(Line, 'reliable');
    const reused = new Uint8Array(1);
    for (let count = 0; count < 20; count++) peer.send(Frame, reused.fill(count));
    await sim.sleep(50);
    expect(await line).toBe('reliable');
    expect(b.frames.map(([first]) => first)).toEqual([...Array(20).keys()]);
    expect(a.udp.stats.sent).toBe(20);
    expect(a.tap.sent.length - before).toBe(1);
  });

  simulated('a high message passes a large one, and compression and opcodes hold', async (sim) => {
    const { a, b, peer } = await pair(sim);
    const Urgent = message(1001, text(), { datagram: true, priority: 'high', compress: true });
    const urgent = new Promise((resolve) => b.node.on(Urgent, (line) => resolve([line.length, b.frames.length])));
    peer.send(Frame, new Uint8Array(200_000));
    peer.send(Urgent, 'x'.repeat(MiB));
    expect(await urgent).toEqual([MiB, 0]);
    expect(a.udp.stats.sent).toBe(2);
  });

  simulated("the receiver's size limit and validate hook apply", async (sim) => {
    class Censor {
      validate = ({ bytes }: { bytes: Uint8Array }) => bytes.length !== 77;
    }
    const { a, b } = await pair(sim, {}, { plugins: [Censor] });
    const errors: string[] = [];
    a.node.events.on('error', ({ code }) => errors.push(code));
    a.node.on(message('short', bytes(), { maxSize: 10 }), () => errors.push('handled'));
    await b.node.broadcast(message('short', bytes(), { datagram: true }), new Uint8Array(11));
    for (const size of [77, 78]) await b.node.broadcast(Frame, new Uint8Array(size));
    await sim.sleep(100);
    expect([errors, a.frames.map(({ length }) => length)]).toEqual([['MESSAGE_TOO_LARGE'], [78]]);
    expect(a.udp.stats.received).toBe(3);
  });

  simulated('slow handlers cost small messages, and hold back large ones', async (sim) => {
    const { b, peer } = await pair(sim);
    let started = 0;
    b.node.on(Frame, () => {
      started++;
      return sim.sleep(3000);
    });
    for (let count = 0; count < 1000; count++) peer.send(Frame, new Uint8Array(1));
    peer.send(Frame, new Uint8Array(5000));
    await sim.sleep(2000);
    expect([started, b.udp.stats.dropped]).toEqual([257, 744]);
    await sim.sleep(5000);
  });

  test.each([{ redundancy: -1 }, { rate: 1 }, { packetSize: 1473 }, { listen: 'localhost:0' }, { port: 1 }])(
    'refuses the option %o',
    (options) =>
      expect(createNode({ plugins: [configure(Udp, options as never)] })).rejects.toMatchObject({ code: 'BAD_OPTION' }),
  );
});

describe('loss and rate', () => {
  for (const [redundancy, resent] of [
    [0.5, 0],
    [0, 5],
  ]) {
    simulated(
      `at 12% loss and a redundancy of ${redundancy}, the link carries ${resent} of 5 messages`,
      async (sim) => {
        const { a, b, peer } = await pair(sim, { redundancy });
        sim.set({ loss: 0.12 });
        const values = Array.from({ length: 5 }, () => sim.random.bytes(100_000));
        for (const value of values) await peer.send(Frame, value);
        await sim.sleep(30_000);
        same(b.frames, values);
        expect([a.udp.stats.resent, b.udp.stats.received]).toEqual([resent, 5 - resent]);
      },
    );
  }

  simulated('keeps to its rate, and makes an awaiting sender wait', async (sim) => {
    const { b, peer } = await pair(sim, { rate: 200_000 });
    const start = sim.now();
    for (let count = 0; count < 1000; count++) {
      await peer.send(Frame, new Uint8Array(1000));
      expect(peer.stats.queued).toBeLessThan(260 * 1024);
    }
    await sim.until(() => b.frames.length === 1000);
    expect((sim.now() - start) / 1000).toBeCloseTo(5.2, 0);
  });

  simulated('speeds up on a wide path', async (sim) => {
    const { b, peer } = await pair(sim, { redundancy: 0 });
    const start = sim.now();
    await peer.send(Frame, new Uint8Array(3 * MiB));
    await sim.until(() => b.udp.stats.received === 1);
    // At the first rate it would take 2.6 s.
    expect(sim.now() - start).toBeLessThan(1600);
  });

  simulated('slows down to what a narrow path bears', async (sim) => {
    const { a, peer } = await pair(sim, {}, { bandwidth: 10_000_000 });
    // A bottleneck of 200 kB/s with no queue.
    let [freeAt, lost] = [0, 0];
    a.tap.passes = ({ length }) => {
      const passes = freeAt < sim.now() + 100;
      if (passes) freeAt = Math.max(freeAt, sim.now()) + length / 200;
      else lost++;
      return passes;
    };
    const flood = async (time: number) => {
      const [end, sentBefore] = [sim.now() + time, a.tap.sent.length];
      lost = 0;
      while (sim.now() < end) await peer.send(Frame, new Uint8Array(1300));
      return lost / (a.tap.sent.length - sentBefore);
    };
    expect(await flood(500)).toBeGreaterThan(0.6);
    await flood(6000);
    expect(await flood(8000)).toBeLessThan(0.25);
  });

  simulated('a message that reassembly has no room for comes over the link', async (sim) => {
    const [a, b, hub] = [await add(sim), await add(sim), await add(sim, { maxBuffered: 200_000 })];
    for (const { node } of [a, b]) await node.connect(hub.node.addresses);
    await sim.sleep(1000);
    const values = [sim.random.bytes(99_000), sim.random.bytes(99_000), sim.random.bytes(101_000)];
    [a, b, a].map(({ node }, index) => node.broadcast(Frame, values[index]));
    await sim.sleep(3000);
    same(hub.frames, values);
    expect([a.udp.stats.sent, a.udp.stats.resent + b.udp.stats.resent > 0]).toEqual([1, true]);
  });
});

describe('falling back to the link', () => {
  simulated('where the peer has no lane, or is paced', async (sim) => {
    const capped = await add(sim, {}, { plugins: [configure(RateCaps, { upload: MiB })] });
    const [a, plain] = [await add(sim), await sim.add()];
    const arrived = new Promise((resolve) => plain.on(Frame, resolve));
    for (const { addresses } of [capped.node, plain]) await a.node.connect(addresses);
    await sim.sleep(1000);
    await a.node.broadcast(Frame, Uint8Array.of(1));
    await Promise.all([arrived, sim.until(() => capped.frames.length === 1)]);
    expect([a.tap.sent, capped.tap.sent]).toEqual([[], []]);
  });

  simulated('where UDP is blocked, with few pings', async (sim) => {
    const [a, b] = [await add(sim), await add(sim)];
    b.tap.passes = () => false;
    const peer = await a.node.connect(b.node.addresses);
    await sim.sleep(120_000);
    await peer.send(Frame, Uint8Array.of(1));
    await sim.until(() => b.frames.length === 1);
    expect([peer.features.datagrams, a.udp.stats.sent]).toEqual([false, 0]);
    expect(a.tap.sent.length).toBeLessThan(12);
    expect(Math.max(...a.tap.sent.map(({ bytes }) => bytes.length))).toBe(43);
  });

  for (const side of ['a', 'b'] as const) {
    simulated(`when UDP from ${side} stops, with no large message lost or doubled, until it is back`, async (sim) => {
      const { peer, ...ends } = await pair(sim);
      const value = sim.random.bytes(50_000);
      ends[side].tap.passes = () => false;
      await peer.send(Frame, value);
      await sim.sleep(3000);
      expect(peer.features.datagrams).toBe(false);
      same(ends.b.frames, [value]);
      ends[side].tap.passes = () => true;
      await sim.until(() => peer.features.datagrams);
    });
  }

  simulated('an idle lane notices too', async (sim) => {
    const { a, peer } = await pair(sim);
    a.tap.passes = () => false;
    await sim.sleep(20_000);
    expect(peer.features.datagrams).toBe(false);
  });

  simulated('a close sends what the lane still holds', async (sim) => {
    const { a, b, peer } = await pair(sim);
    const values = [10, 300_000, 300_000].map((size) => sim.random.bytes(size));
    peer.send(Frame, values[1]);
    await sim.sleep(50);
    peer.send(Frame, values[0]);
    peer.send(Frame, values[2]);
    await a.node.close();
    same(b.frames, values);
  });

  simulated('compressed messages that the link carries after all keep within receiveBuffer', async (sim) => {
    const Packed = message('packed', bytes(), { datagram: true, compress: true });
    const { a, b } = await pair(sim, {}, { limits: { receiveBuffer: 100_000 } });
    const [back] = b.node.peers.values();
    const sizes: number[] = [];
    const slow = sim.sleep(2000);
    a.node.on(Packed, ({ length }) => sizes.push(length) && slow);
    for (let count = 0; count < 50; count++) back.send(Packed, new Uint8Array(40_000));
    back.disconnect();
    await sim.sleep(1000);
    expect(sizes.length).toBeLessThanOrEqual(3);
    await back.closed;
    expect([sizes, b.udp.stats.resent]).toEqual([Array(50).fill(40_000), 50]);
  });

  simulated('a link that nobody holds seeks a path on first use', async (sim) => {
    const [a, b] = [await add(sim), await add(sim)];
    const peer = await a.node.connect(b.node.addresses, { transient: true });
    await sim.sleep(1000);
    expect(a.tap.sent).toEqual([]);
    await peer.send(Frame, Uint8Array.of(1));
    await sim.sleep(1000);
    expect([b.frames.length, peer.features.datagrams]).toEqual([1, true]);
    expect((await peer.closed).code).toBe('IDLE');
  });
});

describe('the path', () => {
  simulated('packets shrink when large ones stop passing', async (sim) => {
    const { a, b, peer } = await pair(sim);
    a.tap.passes = ({ length }) => length <= 1280;
    for (let second = 0; second < 20; second++) {
      await peer.send(Frame, new Uint8Array(1));
      await sim.sleep(1000);
    }
    await peer.send(Frame, new Uint8Array(1400));
    await sim.sleep(1000);
    expect([b.udp.stats.received, a.udp.stats.resent]).toEqual([21, 0]);
  });

  simulated('replayed, altered and cut packets are dropped, and so are those from another address', async (sim) => {
    const { a, b, peer } = await pair(sim);
    a.tap.passes = () => false;
    await peer.send(Frame, Uint8Array.of(7));
    await sim.sleep(1);
    const { bytes: packet } = a.tap.sent.at(-1) as { bytes: Uint8Array };
    const from = a.tap.socket.local;
    for (const at of packet.keys()) {
      b.tap.receive(
        Uint8Array.from(packet, (byte, index) => (index === at ? byte ^ 1 : byte)),
        from,
      );
      b.tap.receive(packet.subarray(0, at), from);
    }
    b.tap.receive(packet, { ...from, host: '192.0.2.1' });
    expect(b.frames).toEqual([]);
    for (let copy = 0; copy < 3; copy++) b.tap.receive(packet, from);
    expect([b.frames.length, b.udp.stats.packetsRefused]).toEqual([1, 2 * packet.length + 3]);
  });

  simulated('an unproven port gets at most 3 times what it sent, and the lane only once it answers', async (sim) => {
    const { a, b, peer } = await pair(sim);
    const [back] = b.node.peers.values();
    let hears = false;
    // As when a NAT gives the node another port.
    a.tap.socket = await a.tap.bind({ host: '0.0.0.0', port: 9999 }, (...packet) => hears && a.tap.receive(...packet));
    const sentBefore = a.tap.sent.length;
    peer.send(Frame, Uint8Array.of(1));
    await sim.sleep(700);
    back.send(Frame, new Uint8Array(50_000));
    await sim.sleep(300);
    const total = (packets: { bytes: Uint8Array }[]) => packets.reduce((sum, { bytes }) => sum + bytes.length, 0);
    const toNewPort = () => total(b.tap.sent.filter(({ to }) => to.port === 9999));
    expect(toNewPort()).toBeGreaterThan(0);
    expect(toNewPort()).toBeLessThanOrEqual(3 * total(a.tap.sent.slice(sentBefore)));

    hears = true;
    await sim.sleep(1000);
    back.send(Frame, new Uint8Array(50_000));
    await sim.sleep(1000);
    expect(toNewPort()).toBeGreaterThan(50_000);
    expect(a.udp.stats.received).toBe(2);
  });

  simulated('opens from behind a firewall that lets no stranger in', async (sim) => {
    const { peer } = await pair(sim, {}, { inbound: false });
    expect(peer.features.datagrams).toBe(true);
  });

  test.each([
    ['127.0.0.1', 1472],
    ['[::1]', 1452],
  ])('carries a large message between real sockets on %s, in packets of %i B', async (host, size) => {
    const send = vi.spyOn(Socket.prototype, 'send');
    const options = { listen: `tcp://${host}:0`, plugins: [configure(Udp, { listen: `${host}:0`, redundancy: 1 })] };
    await using a = await createNode(options);
    await using b = await createNode(options);
    const peer = await a.connect(b.addresses);
    await vi.waitUntil(() => peer.features.datagrams, { timeout: 20_000 });
    const value = Buffer.alloc(60_000, 'peerbus');
    const arrived = new Promise<Uint8Array>((resolve) => b.on(Frame, resolve));
    await peer.send(Frame, value);
    expect(value.equals(await arrived)).toBe(true);
    expect(b.get(Udp).stats.received).toBe(1);
    expect(Math.max(...send.mock.calls.map(([packet]) => (packet as Uint8Array).length))).toBe(size);
    send.mockRestore();
  });

  test('follows a link that moves to another IP address, under the same keys', async () => {
    const plugins = [configure(Udp, { listen: ['127.0.0.1:0', '[::1]:0'] })];
    await using a = await createNode({ plugins });
    await using b = await createNode({ listen: ['127.0.0.1:0', '[::1]:0'], plugins });
    const peer = await a.connect(b.addresses[0]);
    await vi.waitUntil(() => peer.features.datagrams, { timeout: 20_000 });
    await a.get(Seams).move(peer, b.addresses[1]);
    const send = vi.spyOn(Socket.prototype, 'send');
    await vi.waitUntil(() => peer.features.datagrams, { timeout: 20_000 });
    await Promise.all([new Promise((resolve) => b.on(Frame, resolve)), peer.send(Frame, new Uint8Array(500))]);
    const carriers = send.mock.calls.filter(([packet]) => Math.abs((packet as Uint8Array).length - 550) < 50);
    expect([carriers.map((call) => call[2]), b.get(Udp).stats.received]).toEqual([['::1'], 1]);
    send.mockRestore();
  });

  test('there is none beside a relayed link, until that moves to a direct path', async () => {
    class Relayed {
      constructor() {
        inject(Seams).addTransport({
          schemes: ['via'],
          dial: async ({ host, port = 0 }): Promise<Pipe> =>
            new StreamPipe(connect(port, host), `via://${host}:${port}`, true),
        });
      }
    }
    const udp = configure(Udp, { listen: '127.0.0.1:0' });
    await using hidden = await createNode({ plugins: [Relayed, udp] });
    await using other = await createNode({ listen: '127.0.0.1:0', plugins: [udp] });
    const peer = await hidden.connect(other.addresses[0].replace('tcp', 'via'));
    const arrived = new Promise((resolve) => other.on(Frame, resolve));
    // The other end takes the link for a direct one, and offers.
    await vi.waitUntil(() => peer.stats.messagesReceived === 1, { timeout: 20_000 });
    await peer.send(Frame, Uint8Array.of(1));
    await arrived;
    expect([hidden.get(Udp).stats.packetsSent, peer.stats.messagesSent]).toEqual([0, 1]);

    await hidden.get(Seams).move(peer, other.addresses);
    await vi.waitUntil(() => peer.features.datagrams, { timeout: 20_000 });
  });
});
