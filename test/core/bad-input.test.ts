import { once } from 'node:events';
import { createServer as createHttpServer, get } from 'node:http';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import {
  ByteQueue,
  bytes,
  createNode,
  inject,
  type LocalNode,
  message,
  type Pipe,
  parseAddress,
  request,
  Seams,
} from 'peerbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MemoryPipe } from '../../plugins/memory/memory-pipe.js';
import { encodeDeclaration } from '../../src/connection/lane-format.js';
import { encodeHeader } from '../../src/connection/yamux/frame.js';
import { RemotePeer } from '../../src/node/remote-peer.js';
import { Roster } from '../../src/node/roster.js';
import { systemClock } from '../../src/platform/system-clock.js';
import { Plaintext } from '../support/plaintext.js';
import { errorsOf, latch, onTcp, pair, range, recordingLogger } from '../support/world.js';

const Echo = request('echo', bytes(), bytes());
const target = (node: LocalNode) => ({ host: '127.0.0.1', port: parseAddress(node.addresses[0]).port as number });
const gone = (socket: Socket) =>
  new Promise((resolve) =>
    socket
      .on('error', () => {})
      .on('close', resolve)
      .resume(),
  );

/** Opens a lane far above the ids in use, and writes to it: numbers as LEB128, and bytes as they are. */
function lane(code: number, ...items: (number | Uint8Array)[]) {
  const body = new ByteQueue();
  for (const item of [code, ...items]) typeof item === 'number' ? body.varint(item) : body.copy(item);
  return [encodeHeader(0, 1, 1001 + 2 * code, body.length), body.take(body.length)];
}
function declared(name: string) {
  const declaration = encodeDeclaration(message(name, bytes()));
  return [0, 0, declaration.length, declaration];
}

const ATTACKS: [string, Uint8Array[], RegExp][] = [
  ['garbage', [Buffer.from('this is no yamux frame')], /yamux version/],
  ['a frame of 4 GiB', [encodeHeader(0, 0, 999, 2 ** 32 - 1)], /announces 4294967295 B/],
  ['a message of 4 GiB', lane(4, ...declared('big'), 2, 0, 2 ** 32), /announces 4294967296 B/],
  ['a flood of streams', range(100).map((n) => encodeHeader(1, 1, 1001 + 2 * n, 0)), /flood of streams/],
  ['a flood of type names', lane(4, ...range(2049).flatMap((n) => declared(`type ${n}`))), /more than 2048 types/],
  ['a type that was never declared', lane(4, 2, 0, 0), /no declared type/],
  ['a declaration that is no protobuf', lane(4, 0, 0, 1, Uint8Array.of(0x0a)), /protocol was broken/],
  ['a second control lane', lane(0), /second control lane/],
];

test.each(ATTACKS)('%s closes that link with a coded reason, and no other', (_, frames, reason) =>
  onTcp(async (world) => {
    const { a, b, toA, toB } = await pair(world, { plugins: [Plaintext] }, { plugins: [Plaintext] });
    const honest = await (await world.add()).connect(b.addresses);
    b.on(Echo, (value) => value);
    a.get(Plaintext).pipe.write(frames);
    expect(await toA.closed).toMatchObject({ code: 'PROTOCOL_ERROR', message: expect.stringMatching(reason) });
    expect(await toB.closed).toMatchObject({ code: 'PROTOCOL_ERROR', remote: true });
    expect(await honest.request(Echo, Uint8Array.of(1))).toEqual(Uint8Array.of(1));
  }),
);

test('a body that will not inflate, or lies about its size, costs that message alone', () =>
  onTcp(async (world) => {
    const { a, b, toB } = await pair(world, { plugins: [Plaintext] }, { plugins: [Plaintext] });
    const errors = errorsOf(b);
    const { deflateRawSync } = await import('node:zlib');
    const bomb = Buffer.concat([Uint8Array.of(0, 0, 0, 9), deflateRawSync(new Uint8Array(50e6))]);
    a.get(Plaintext).pipe.write(
      lane(4, ...declared('z'), 3, 0, bomb.length, bomb, 3, 0, 5, Uint8Array.of(0, 0, 0, 9, 0xff)),
    );
    await toB.ping();
    expect(errors.map(({ code }) => code)).toEqual(['DECODE_FAILED', 'DECODE_FAILED']);
    toB.abort();
  }));

test('a select that is repeated starts no more work', () =>
  onTcp(async (world) => {
    const { toA, toB } = await pair(world);
    const selected = vi.spyOn(Roster.prototype, 'selected');
    onTestFinished(() => selected.mockRestore());
    const chooser = toA.id < toB.id ? toB : toA;
    for (const _ of range(100)) RemotePeer.sessionOf(chooser)?.link.signal?.({ kind: 'select' });
    await chooser.disconnect();
    expect(selected).not.toHaveBeenCalled();
  }));

test('a stray HTTP client, a TLS client and garbage are closed at once, and named in the log', () =>
  onTcp(async (world) => {
    const { logger, matching } = recordingLogger();
    const node = await world.add({ logger, limits: { handshakeTimeout: 3_600_000 } });
    await once(get(target(node)), 'error');
    await gone(connectTls(target(node)));
    const socket = connect(target(node));
    socket.write('\u001b[2Jgarbage');
    await gone(socket);
    await world.until(() => matching(/^warn PROTOCOL_ERROR/).length === 3);
    expect(matching(/an HTTP client|a TLS client|began with '\\u\{1b\}\[2J'/)).toHaveLength(3);
  }));

test('dialing an HTTP server, or one that says nothing, fails with a code', () =>
  onTcp(async (world) => {
    const node = await world.add({ limits: { handshakeTimeout: 1000 } });
    for (const [server, error] of [
      [createHttpServer(), /is an HTTP server/],
      [createServer(gone), /handshakeTimeout/],
    ] as const) {
      await once(server.listen(0, '127.0.0.1'), 'listening');
      await expect(node.connect(`127.0.0.1:${(server.address() as AddressInfo).port}`)).rejects.toThrow(error);
      server.close();
    }
  }));

test('a handshake that stalls is closed', () =>
  onTcp(async (world) => {
    const { logger, matching } = recordingLogger();
    await gone(connect(target(await world.add({ logger, limits: { handshakeTimeout: 50 } }))));
    await world.until(() => matching(/^warn TIMEOUT/).length === 1);
  }));

test.each([3, 20, 150, 350, 30_000])('a reset after %i bytes closes that link, and leaves no socket', (budget) =>
  onTcp(async (world) => {
    const sockets = () => process.getActiveResourcesInfo().filter((name) => name === 'TCPSocketWrap').length;
    const [a, b] = [await world.add(), await world.add()];
    b.on(Echo, (value) => value);
    let left = budget;
    const proxy = createServer((near) => {
      const far = connect(target(b)).on('error', () => {});
      far.pipe(near.on('error', () => {}));
      near.on('data', (chunk) => {
        const last = chunk.length >= left;
        far.write(
          chunk.subarray(0, Math.max(0, left)),
          () => last && [near, far].map((each) => each.destroyed || each.resetAndDestroy()),
        );
        left -= chunk.length;
      });
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    const address = `127.0.0.1:${(proxy.address() as AddressInfo).port}`;
    const talking = a.connect(address).then((peer) => peer.request(Echo, new Uint8Array(100_000)));
    await expect(talking).rejects.toMatchObject({
      code: expect.stringMatching(/^(DIAL_FAILED|HANDSHAKE_FAILED|PEER_CLOSED)$/),
    });
    proxy.close();
    await world.until(() => sockets() === 0 && b.peers.size === 0);
  }),
);

/** A transport through which the test brings connections from any source, with no traffic. */
class Door {
  accept!: (pipe: Pipe) => void;
  constructor() {
    const listen = async (_: unknown, accept: (pipe: Pipe) => void) => {
      this.accept = accept;
      return { addresses: ['door://here'], close: async () => {} };
    };
    inject(Seams).addTransport({ schemes: ['door'], dial: () => latch<Pipe>().opened, listen });
  }
  knock(host: string, closed: string[]) {
    const [near, far] = ['door://here', `door://${host}:1`].map(
      (remote) => new MemoryPipe(remote, systemClock, undefined),
    );
    MemoryPipe.join(near, far);
    near.attach({ data() {}, drain() {}, close: () => closed.push(host) });
    this.accept(far);
  }
}

test('maxPerIp refuses a source, and maxPending drops the oldest of the busiest', () =>
  onTcp(async (world) => {
    const limits = { maxPerIp: 3, maxPending: 5, handshakeTimeout: 3_600_000 };
    const door = (await world.add({ listen: 'door://here', plugins: [Door], limits })).get(Door);
    const closed: string[] = [];
    const six = (n: number) => `[2001:db8::${n}]`;
    for (const host of ['192.0.2.1', six(1), six(2), six(3), six(4)]) door.knock(host, closed);
    await world.until(() => closed.length === 1);
    for (const host of ['192.0.2.2', '192.0.2.3']) door.knock(host, closed);
    await world.until(() => closed.length === 2);
    expect(closed).toEqual([six(4), six(1)]);
  }));

test('mistakes in the options say what to do', () =>
  onTcp(async (world) => {
    const cases: [object, string, RegExp][] = [
      [{ listen: (await world.add()).addresses }, 'LISTEN_FAILED', /in use.*port 0/],
      [{ listen: 'localhost' }, 'BAD_ADDRESS', /no port/],
      [{ listen: 'quic://127.0.0.1:0' }, 'BAD_ADDRESS', /No transport serves quic/],
      [{ lisen: '' }, 'BAD_OPTION', /Did you mean 'listen'/],
      [{ limits: { maxPeer: 1 } }, 'BAD_OPTION', /Did you mean 'maxPeers'/],
      [{ limits: { dialTimeout: '5' } }, 'BAD_OPTION', /milliseconds/],
      [{ key: 'ab'.repeat(31) }, 'BAD_OPTION', /^(?!.*abab).*64 hex digits/],
    ];
    for (const [options, code, text] of cases) {
      await expect(createNode(options)).rejects.toMatchObject({ code, message: expect.stringMatching(text) });
    }
  }));

test('TCP takes host names and IPv6, and advertise replaces the addresses', (context) =>
  onTcp(async (world) => {
    const [a, b] = [await world.add(), await world.add({ advertise: 'localhost:0' })];
    expect(b.addresses).toEqual([expect.stringMatching(/^tcp:\/\/\w{64}@localhost:[1-9]\d+$/)]);
    expect((await a.connect(b.addresses)).id).toBe(b.id);
    const six = await world.add({ listen: '[::1]:0' }).catch(() => context.skip('this machine has no IPv6 loopback'));
    expect((await a.connect(six.addresses)).address).toContain('[::1]');
  }));
