import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import {
  bytes,
  configure,
  createNode,
  message,
  type NodeOptions,
  type Pipe,
  parseAddress,
  request,
  Seams,
} from 'peerbus';
import { Quic } from 'peerbus/quic';
import { checkLeaks, complianceSuite } from 'peerbus/testing';
import { Udp } from 'peerbus/udp';
import { describe, expect, test, vi } from 'vitest';
import { dialEndpoint } from '../../plugins/quic/dial.js';
import { Server } from '../../plugins/quic/server.js';

const listen = 'quic://127.0.0.1:0';
const start = (options: NodeOptions = {}) => createNode({ listen, plugins: [Quic], logger: false, ...options });
const Echo = request('echo', bytes(), bytes(), { timeout: 60_000 });

/** Forwards datagrams between one dialer and a listener, and lets a test see and change them. */
async function middle(target: string, change: (packet: Buffer, inward: boolean) => Buffer[] = (packet) => [packet]) {
  const { id, port = 0 } = parseAddress(target);
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  let dialer = 0;
  socket.on('message', (packet, from) => {
    const inward = from.port !== port;
    if (inward) dialer = from.port;
    for (const each of change(packet, inward)) socket.send(each, inward ? port : dialer, '127.0.0.1');
  });
  return {
    address: `quic://${id ? `${id}@` : ''}127.0.0.1:${socket.address().port}`,
    [Symbol.dispose]: () => void socket.close(),
  };
}

describe('compliance', () => {
  // Only a timeout tells that a UDP port is closed.
  const impatient = complianceSuite({
    listen,
    createNode: (options) => start({ ...options, plugins: [Quic], limits: { dialTimeout: 300 } }),
  });
  complianceSuite({ plugins: [Quic], listen }).forEach(({ name, run }, index) => {
    test(name, name.startsWith('fails to dial') ? impatient[index].run : run);
  });
});

test('hides what it carries, and outlasts lost, doubled and altered packets', async () => {
  await using a = await start({ limits: { dialTimeout: 50_000, handshakeTimeout: 50_000 } });
  await using b = await start({ limits: { handshakeTimeout: 50_000 } });
  const seen: Buffer[] = [];
  using wire = await middle(b.addresses[0], (packet) => {
    const count = seen.push(packet);
    // A loss in the handshake costs a second or more.
    if (count < 10) return [packet];
    if (count % 11 === 0) return [];
    if (count % 13 === 0) return [Buffer.from(packet.map((byte, at) => (at === packet.length - 1 ? byte ^ 1 : byte)))];
    return count % 5 === 0 ? [packet, packet] : [packet];
  });
  b.on(Echo, (value) => value);
  const value = Buffer.alloc(200_000, 'a secret');
  expect(value.equals(await (await a.connect(wire.address)).request(Echo, value))).toBe(true);
  await a.close();
  const all = Buffer.concat(seen);
  for (const secret of ['a secret', 'quic/1', Buffer.from(b.id, 'hex')]) expect(all.includes(secret)).toBe(false);
  expect(Math.max(...seen.map(({ length }) => length))).toBeLessThanOrEqual(1232);
});

test('a proof for another certificate than the one shown is refused, at either end', async () => {
  for (const forger of [0, 1]) {
    await using a = await start();
    await using b = await start();
    // What someone in the middle would pass on.
    const context = await Object([a, b][forger].get(Quic)).load();
    context.certificate = Uint8Array.of(1);
    const failure = new Promise((resolve) => [b, a][forger].events.on('handshake', ({ error }) => resolve(error)));
    await expect(a.connect(b.addresses)).rejects.toThrow();
    expect(await failure).toMatchObject({ code: 'HANDSHAKE_FAILED' });
  }
});

test('an unproven address gets a small Retry, another version the list of versions, and noise nothing', async () => {
  await using a = await start();
  await using b = await start();
  const inward: Buffer[] = [];
  const answers: Buffer[] = [];
  using wire = await middle(b.addresses[0], (packet, isInward) => {
    (isInward ? inward : answers).push(packet);
    if (!isInward || inward.length > 1) return [];
    const otherVersion = Buffer.from(packet).fill(7, 1, 5);
    return [Buffer.alloc(0), Buffer.alloc(1200, 0x7f), packet.subarray(0, 1199), otherVersion, packet];
  });
  const controller = new AbortController();
  const dialing = a.connect(wire.address, { signal: controller.signal }).catch(() => {});
  const isRetry = (packet: Buffer) => packet.readUInt32BE(1) === 1 && packet[0] >> 4 === 0xf;
  await vi.waitUntil(() => answers.some(isRetry), { timeout: 20_000 });
  controller.abort();
  await dialing;
  expect(answers.map((packet) => [packet.readUInt32BE(1), packet.length < 200])).toEqual([
    [0, true],
    [1, true],
  ]);
  expect(Object(b.get(Quic)).pipes.size).toBe(0);
});

test('a dialer that is turned away learns it at once', async () => {
  await using b = await start();
  await using a = await start();
  const context = await Object(b.get(Quic)).load();
  const server = await Server.bind(context, { host: '127.0.0.1', port: 0 }, (pipe) => pipe.destroy());
  await expect(a.connect(`quic://127.0.0.1:${server.local.port}`)).rejects.toMatchObject({ code: 'REFUSED' });
  await server.stop();
});

test('serves IPv6, host names and the UDP lane, and leaves nothing open', () =>
  checkLeaks(async () => {
    const plugins = [Quic, configure(Udp, { listen: '[::1]:0' })];
    await using hub = await start({ listen: ['quic://[::1]:0', listen], plugins });
    await using a = await start({ plugins });
    await using b = await start();
    const peer = await a.connect(hub.addresses[0]);
    await b.connect(hub.addresses[1].replace('127.0.0.1', 'localhost'));
    await vi.waitUntil(() => peer.features.datagrams, { timeout: 20_000 });
    const Beat = message('beat', bytes(), { datagram: true });
    await Promise.all([hub.peers.get(a.id)?.next(Beat), peer.send(Beat, Uint8Array.of(1))]);
    expect(hub.get(Udp).stats.received).toBe(1);
  }));

test('a sender at the end of its window goes on, although new credit is lost', async () => {
  await using node = await start();
  const context = await Object(node.get(Quic)).load();
  let far: Pipe | undefined;
  const server = await Server.bind(context, { host: '127.0.0.1', port: 0 }, (pipe) => {
    far = pipe;
  });
  let toLose = 0;
  using wire = await middle(`quic://127.0.0.1:${server.local.port}`, (packet, inward) =>
    !inward && toLose-- > 0 ? [] : [packet],
  );
  const near = await dialEndpoint(
    context,
    { host: '127.0.0.1', port: parseAddress(wire.address).port ?? 0 },
    new AbortController().signal,
  );
  const [size, window] = [400_000, 256 * 1024];
  near.write([new Uint8Array(size)]);
  // With no reader the far end stops, and the sender uses up its first window.
  const { connection } = Object(near);
  await vi.waitUntil(() => Object(near).unsent === size - window && connection.timeout() > 30_000, { timeout: 20_000 });
  toLose = 1;
  expect(await far?.read(size)).toHaveLength(size);
  await server.stop();
}, 30_000);

test('a link can move from TCP to QUIC', async () => {
  await using a = await start();
  await using b = await start({ listen: ['tcp://127.0.0.1:0', listen] });
  b.on(Echo, (value) => value);
  const peer = await a.connect(b.addresses[0]);
  await a.get(Seams).move(peer, b.addresses[1]);
  expect([peer.address, [...(await peer.request(Echo, Uint8Array.of(7)))]]).toEqual([b.addresses[1], [7]]);
});

test('names what is wrong with an address', async () => {
  await using node = await start();
  await expect(node.connect('quic://127.0.0.1')).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  await expect(start({ listen: node.addresses[0] })).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
});

test('without the library, the start fails with the command that installs it', async () => {
  vi.doMock('@matrixai/quic/native/quiche.js', () => Promise.reject(new Error('absent')));
  const message = expect.stringContaining('npm install @matrixai/quic');
  await expect(createNode({ plugins: [Quic] })).rejects.toMatchObject({ message });
  vi.doUnmock('@matrixai/quic/native/quiche.js');
});
