import { once } from 'node:events';
import { systemServices } from 'peerbus';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { BrowserPipe } from '../../plugins/websocket/browser-pipe.js';
import { NodePipe, SOCKET_OPTIONS } from '../../plugins/websocket/node-pipe.js';

const MiB = 2 ** 20;
const CHUNK = new Uint8Array(MiB / 4);

// The library's sockets have a browser's interface too. The system tests run the same pipe in Chromium.
const PIPES = {
  Node: (webSocket, socket) => new NodePipe(webSocket, socket, 'ws://far'),
  browser: (webSocket) => new BrowserPipe(webSocket, 'ws://far', systemServices().clock, MiB),
};

/** A pipe with a reader, and the bare WebSocket at its far end. */
async function open(make) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const near = new WebSocket(`ws://127.0.0.1:${server.address().port}`, SOCKET_OPTIONS);
  const [[far], [{ socket }]] = await Promise.all([
    once(server, 'connection'),
    once(near, 'upgrade'),
    once(near, 'open'),
  ]);
  onTestFinished(() => {
    for (const end of [near, far]) end.terminate();
    server.close();
  });
  const pipe = make(near, socket);
  const seen = { bytes: 0, drain: vi.fn() };
  const closed = new Promise((close) =>
    pipe.attach({ data: ({ length }) => (seen.bytes += length), drain: seen.drain, close }),
  );
  return { pipe, near, far, seen, closed };
}

const eventually = (check) => vi.waitFor(check, { timeout: 50_000, interval: 5 });

describe.each(Object.entries(PIPES))('the %s pipe', (_, make) => {
  test('makes a writer wait for a far end that does not read, and ends after all that was written', async () => {
    const { pipe, far, seen, closed } = await open(make);
    far.pause();
    let written = CHUNK.length;
    while (pipe.write([CHUNK]) && written < 64 * MiB) written += CHUNK.length;
    expect(written).toBeLessThan(64 * MiB);
    const sizes: number[] = [];
    far.on('message', ({ length }) => sizes.push(length)).resume();
    await eventually(() => expect(seen.drain).toHaveBeenCalled());

    pipe.write([CHUNK, new Uint8Array(MiB), Uint8Array.of(1)]);
    pipe.end();
    expect(await closed).toBeUndefined();
    expect(sizes.reduce((a, b) => a + b)).toBe(written + CHUNK.length + MiB + 1);
    expect(Math.max(...sizes)).toBe(256 * 1024);
  });

  test.each([
    ['a text message', (far) => far.send('hello'), 'PROTOCOL_ERROR'],
    ['a connection that is cut', (far) => far.terminate(), 'PEER_CLOSED'],
  ])('fails on %s', async (_, act, code) => {
    const { far, closed } = await open(make);
    act(far);
    expect(await closed).toMatchObject({ code });
  });
});

test('a paused Node pipe holds the sender back, and loses nothing', async () => {
  const { pipe, near, far, seen, closed } = await open(PIPES.Node);
  pipe.pause();
  for (let count = 0; count < 16; count++) far.send(CHUNK);
  far.close(1000);
  expect(near.isPaused).toBe(true);
  pipe.resume();
  expect(await closed).toBeUndefined();
  expect(seen.bytes).toBe(4 * MiB);
});

test('a paused browser pipe holds what the peer had credit for, and fails past that', async () => {
  const { pipe, near, far, seen, closed } = await open(PIPES.browser);
  pipe.pause();
  for (let count = 0; count < 8; count++) far.send(CHUNK);
  far.ping();
  await once(near, 'ping');
  pipe.resume();
  expect(seen.bytes).toBe(2 * MiB);
  pipe.pause();
  for (let count = 0; count < 9; count++) far.send(CHUNK);
  expect(await closed).toMatchObject({ code: 'PROTOCOL_ERROR' });
});

test.each([
  ['too large', (far) => far.send(new Uint8Array(256 * 1024 + 1))],
  ['in too many pieces', (far) => Array.from({ length: 129 }, () => far.send(Uint8Array.of(1), { fin: false }))],
])('a Node pipe refuses a message that is %s', async (_, act) => {
  const { far, closed } = await open(PIPES.Node);
  act(far);
  expect(await closed).toMatchObject({ code: 'PROTOCOL_ERROR' });
});

test('a Node pipe answers pings, but queues no answer for a far end that does not read', async () => {
  const { pipe, near, far } = await open(PIPES.Node);
  far.ping();
  await once(far, 'pong');
  far.pause();
  pipe.write([new Uint8Array(32 * MiB)]);
  const pong = vi.spyOn(near, 'pong');
  far.ping();
  await once(near, 'ping');
  expect(pong).not.toHaveBeenCalled();
});
