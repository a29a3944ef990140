import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { connectAdmin, RpcRegistry } from 'peerbus/admin';
import { Broadcast } from 'peerbus/broadcast';
import { expect, test } from 'vitest';
import { folder } from '../support/folder.js';
import { client, inbox, start } from './nodes.js';

const line = (id: number, method: string, params?) => JSON.stringify({ jsonrpc: '2.0', id, method, params });
const modeOf = (path: string) => statSync(path).mode & 0o777;

test.each([
  ['the socket', {}],
  ['the WebSocket', { socket: false, listen: 0 }],
])('a client finds %s in the data directory, calls and subscribes', async (_, options) => {
  const dataDir = folder();
  const { node } = await start(options, { dataDir, plugins: [Broadcast] });
  const admin = await client({ dataDir });
  expect(await admin.call('node.info')).toMatchObject({ id: node.id, peers: 0 });

  const seen = inbox();
  await admin.subscribe('node.messages', { type: 'news' }, seen.push);
  await admin.call('broadcast.publish', ['news', 'hello']);
  expect(await seen.take(1)).toMatchObject([{ type: 'news', origin: node.id, value: 'hello' }]);
  await node.close();
  expect(await admin.closed).toMatchObject({ code: 'ADMIN_CLOSED' });
});

test("the socket and the secret are their owner's alone, and the socket goes when the node closes", async () => {
  const dataDir = folder();
  mkdirSync(join(dataDir, 'admin'), { mode: 0o755 });
  const { node, socket } = await start({ listen: 0 }, { dataDir });
  expect(socket).toBe(join(dataDir, 'admin/socket'));
  expect([socket, dirname(socket), join(dataDir, 'admin/secret')].map(modeOf)).toEqual([0o600, 0o700, 0o600]);
  await node.close();
  expect([socket, join(dataDir, 'admin/endpoints.json')].filter(existsSync)).toEqual([]);
  await expect(connectAdmin({ dataDir })).rejects.toMatchObject({ code: 'ADMIN_UNREACHABLE' });
});

test('lines may come in any cuts, and a client that has finished writing gets its replies', async () => {
  const { socket: path, node } = await start({ socket: join(folder(), 's') });
  const socket = connect(path);
  node.get(RpcRegistry).addMethod('test.late', (word) => new Promise((resolve) => setTimeout(resolve, 20, word)));
  for (const byte of Buffer.from(`\r\n${line(1, 'test.late', ['é'])}\r\nnonsense\n${line(2, 'test.late', ['last'])}`)) {
    await new Promise((resolve) => socket.write(Uint8Array.of(byte), () => setImmediate(resolve)));
  }
  socket.end();
  const replies = (await readText(socket))
    .trimEnd()
    .split('\n')
    .map((reply) => JSON.parse(reply));
  expect(replies.map(({ result, error }) => result ?? error.data.code).sort()).toEqual(['BAD_JSON', 'last', 'é']);
});

test.each([1000, 3_000_000])('a line of %i bytes is refused with its reason, and the node serves on', async (size) => {
  const { socket } = await start({ socket: join(folder(), 's'), maxBodySize: 1000 });
  const call = (await client({ socket })).call('node.info', ['x'.repeat(size)]);
  await expect(call).rejects.toMatchObject({ code: 'BODY_TOO_LARGE' });
  expect(await (await client({ socket })).call('node.peers')).toEqual([]);
});

test('the socket serves the namespaces that it lists', async () => {
  const { socket } = await start({ socket: join(folder(), 's'), namespaces: { socket: ['bans'] } });
  await expect((await client({ socket })).call('node.info')).rejects.toMatchObject({ code: 'FORBIDDEN' });
});

test('a subscriber that stops reading is dropped, and one that reads misses nothing', async () => {
  const { socket: path, node, logs } = await start({ socket: join(folder(), 's'), maxBuffered: 100_000 });
  const listeners = new Set<(event: unknown) => void>();
  node.get(RpcRegistry).addSubscription('test.flood', (emit) => {
    listeners.add(emit);
    return () => listeners.delete(emit);
  });
  const seen = inbox();
  await (await client({ socket: path })).subscribe('test.flood', [], seen.push);
  const idle = connect(path);
  idle.write(`${line(1, 'rpc.subscribe', ['test.flood'])}\n`);
  await once(idle, 'readable');
  expect(listeners.size).toBe(2);
  for (let n = 0; n < 40; n++) {
    for (const emit of listeners) emit({ n, padding: 'x'.repeat(50_000) });
    expect(await seen.take(1)).toMatchObject([{ n }]);
  }
  expect([listeners.size, logs.join()]).toEqual([1, expect.stringContaining('was dropped')]);
  await once(idle.resume(), 'close');
});

test('a data directory too deep for a socket gets one elsewhere, which the client finds', async () => {
  const dataDir = join(folder(), 'é'.repeat(50));
  const { node, socket } = await start({}, { dataDir });
  expect(modeOf(dirname(socket))).toBe(0o700);
  expect(await (await client({ dataDir })).call('node.info')).toMatchObject({ id: node.id });
  await node.close();
  expect(existsSync(dirname(socket))).toBe(false);
});

test('a path that is too long, in use or a file is refused, and left as it was', async () => {
  const place = folder();
  const { socket, url } = await start({ socket: join(place, 'live'), listen: 0 });
  writeFileSync(join(place, 'file'), 'notes');
  for (const [options, problem] of [
    [{ socket: join(place, 'x'.repeat(110)) }, /at most 10\d bytes/],
    [{ socket }, /another process/],
    [{ socket: join(place, 'file') }, /no socket/],
    [{ socket: join(place, 'second'), listen: url }, /EADDRINUSE/],
  ] as const) {
    await expect(start(options)).rejects.toMatchObject({
      code: 'LISTEN_FAILED',
      message: expect.stringMatching(problem),
    });
  }
  expect([readFileSync(join(place, 'file'), 'utf8'), existsSync(join(place, 'second'))]).toEqual(['notes', false]);
  expect(await (await client({ socket })).call('node.peers')).toEqual([]);
});

test('a token outlasts a restart, however the secret was saved; a damaged secret is never replaced', async () => {
  const dataDir = folder();
  const file = join(dataDir, 'admin/secret');
  const first = await start({ listen: 0 }, { dataDir });
  const token = await (await client({ dataDir })).call<string>('admin.token');
  const secret = readFileSync(file, 'utf8').trim();
  await first.node.close();
  expect(first.logs.join()).not.toContain(secret);

  writeFileSync(file, `\uFEFF 0x${secret.toUpperCase()}\r\n`, 'utf16le');
  const second = await start({ listen: 0 }, { dataDir });
  expect(await (await client({ url: new URL(second.url).port, token })).call('node.peers')).toEqual([]);
  await expect(connectAdmin({ url: second.url, secret: '00'.repeat(32) })).rejects.toMatchObject({
    code: 'UNAUTHORIZED',
  });
  await second.node.close();

  writeFileSync(file, 'oops');
  await expect(start({ listen: 0 }, { dataDir })).rejects.toMatchObject({ code: 'DATA_DIR_DAMAGED' });
  expect(readFileSync(file, 'utf8')).toBe('oops');
});
