import { Socket } from 'node:dgram';
import { connect } from 'node:net';
import { configure, createNode, inject, type Pipe, Seams } from 'peerbus';
import { StreamPipe } from 'peerbus/tcp';
import { Udp } from 'peerbus/udp';
import { describe, expect, test, vi } from 'vitest';
import { simulated } from '../support/simulator.js';
import { Frame, pair } from './wiretap.js';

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
