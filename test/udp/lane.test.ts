import { bytes, configure, createNode, message, text } from 'peerbus';
import { RateCaps } from 'peerbus/quota';
import { Udp } from 'peerbus/udp';
import { describe, expect, test } from 'vitest';
import { simulated } from '../support/simulator.js';
import { add, expectSame, Frame, pair } from './wiretap.js';

const MiB = 2 ** 20;
describe('sending', () => {
  simulated('datagram types of every size take the lane, unreadable and within 1,472 B', async (sim) => {
    const { a, b, peer } = await pair(sim);
    const before = peer.stats;
    const sizes = [0, 1, 100_000, 400_000, ...Array.from({ length: 50 }, (_, step) => 1400 + step)];
    const values = [...sizes.map((size) => sim.random.bytes(size)), Buffer.from('a secret')];
    for (const value of values) await peer.send(Frame, value);
    await sim.sleep(2000);
    expectSame(b.frames, values);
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
        expectSame(b.frames, values);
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
    expectSame(hub.frames, values);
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
      expectSame(ends.b.frames, [value]);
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
    expectSame(b.frames, values);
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
