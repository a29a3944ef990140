import { once } from 'node:events';
import { request } from 'node:http';
import { type AddressInfo, connect, createServer } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { connectAdmin, mintToken, RpcRegistry, serveGuarded } from 'peerbus/admin';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { folder } from '../support/folder.js';
import { client, start } from './nodes.js';
import { INFO, jwt, refusal, SECRET, send, serve, statuses, UPGRADE } from './requests.js';

test.each([0, '0', ':0', 'http://127.0.0.1:0'])('listen: %j binds to loopback', async (listen) => {
  expect((await serve({ listen })).url).toMatch(/^http:\/\/127\.0\.0\.1:[1-9]\d*$/);
});

test('nothing is served unless it is asked for', async () => {
  const { admin } = await start();
  expect(admin.endpoints).toEqual({ socket: undefined, url: undefined });
  await expect(admin.token()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

test.each([
  ['is absent', () => ''],
  ['is no JWT', () => 'abc'],
  ['is the secret itself', () => SECRET],
  ['has another secret', () => jwt((iat) => ({ iat }), 'HS256', '00'.repeat(32))],
  ['has no signature', () => jwt((iat) => ({ iat }), 'none')],
  ['has another algorithm', () => jwt((iat) => ({ iat }), 'HS512')],
  ['has no iat', () => jwt((now) => ({ exp: now + 100 }))],
  ['has expired', () => jwt((now) => ({ iat: now - 100, exp: now - 1 }))],
  ['is old and has no exp', () => jwt((now) => ({ iat: now - 61 }))],
  ['is from the future', () => jwt((now) => ({ iat: now + 600 }))],
  ['lasts too long', () => jwt((iat) => ({ iat, exp: iat + 367 * 86_400 }))],
  ['has odd namespaces', () => jwt((iat) => ({ iat, namespaces: 'node' }))],
])('a token that %s is refused', async (_, token) => {
  const { url } = await serve();
  expect(await statuses(url, { authorization: token() && `Bearer ${token()}` })).toEqual([401, 401, 401]);
});

test("a token's nbf may be as far ahead of this clock as its iat", async () => {
  const { url } = await serve();
  const ahead = (by: number) => ({ authorization: `Bearer ${jwt((now) => ({ iat: now, nbf: now + by }))}` });
  expect(await send(url, 'GET /peers', ahead(50))).toMatchObject({ status: 200 });
  expect(await send(url, 'GET /peers', ahead(600))).toMatchObject({ status: 401 });
});

test('a token from months ago holds until its exp, in a header or in the query', async () => {
  const { url } = await serve();
  const token = jwt((now) => ({ iat: now - 200 * 86_400, exp: now + 600 }));
  expect(await statuses(url, { authorization: `bearer ${token}` })).toEqual([200, 200, 101]);
  expect(await send(url, `GET /rpc?token=${token}`, { ...UPGRADE, authorization: '' })).toEqual({ status: 101 });
});

test('a WebSocket and a streamed response end with their token, unless the client renews it', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const { url, node } = await serve();
  const ticks = new Set<unknown>();
  node.get(RpcRegistry).addSubscription('test.ticks', (emit) => {
    ticks.add(emit);
    return () => ticks.delete(emit);
  });
  const endless = () => new ReadableStream({ start: (stream) => stream.enqueue(Uint8Array.of(1)) });
  node.get(RpcRegistry).addRoute('GET /endless', () => new Response(endless()));
  const token = await mintToken(SECRET, { ttl: 90_000 });
  const [brief, renewed] = [await client({ url, token }), await client({ url, token })];
  const minting = await client({ url, secret: SECRET });
  const [response] = await once(request(`${url}/endless?token=${token}`, { agent: false }).end(), 'response');
  const streamed = readText(response).catch(({ code }) => code);
  // This one never reads the close, and so never answers it.
  const deaf = new WebSocket(`${url}/rpc?token=${token}`);
  await once(deaf, 'open');
  deaf.send('{"jsonrpc":"2.0","id":1,"method":"rpc.subscribe","params":["test.ticks"]}');
  await once(deaf, 'message');
  deaf.pause();

  const narrower = await mintToken(SECRET, { namespaces: ['node'] });
  await expect(brief.call('rpc.renew', [narrower])).rejects.toMatchObject({ code: 'FORBIDDEN' });
  await expect(brief.call('rpc.renew', [await mintToken('00'.repeat(32))])).rejects.toMatchObject({
    code: 'UNAUTHORIZED',
  });
  await renewed.call('rpc.renew', [await mintToken(SECRET)]);
  const calls = vi.spyOn(minting, 'call');
  for (let passed = 0; passed < 10; passed++) {
    expect(ticks.size).toBe(passed < 9 ? 1 : 0);
    vi.advanceTimersByTime(10_000);
    while (calls.mock.results.length <= passed) await new Promise(setImmediate);
    await calls.mock.results[passed].value;
  }
  expect(await brief.closed).toMatchObject({ code: 'ADMIN_CLOSED', message: expect.stringContaining('expired') });
  expect(await streamed).toBe('ECONNRESET');
  for (const each of [renewed, minting]) expect(await each.call('node.peers')).toEqual([]);
  deaf.terminate();
  await node.close();
});

test("a token made from a data directory's secret goes to no other server", async () => {
  const dataDir = folder();
  const own = await start({ listen: 0 }, { dataDir });
  const other = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void other.close());
  other.on('connection', (socket) => socket.destroy());
  await once(other, 'listening');
  const url = String((other.address() as AddressInfo).port);
  await expect(connectAdmin({ url, dataDir })).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
  expect(await (await client({ url: new URL(own.url).port, dataDir })).call('node.peers')).toEqual([]);
});

test('a route cannot be where every token, or none, would reach it', async () => {
  const registry = (await serve()).node.get(RpcRegistry);
  for (const route of ['GET /rpc/keys', 'GET /admin/keys']) {
    expect(() => registry.addRoute(route, () => 1)).toThrow(/namespace/);
    registry.addRoute(route, () => 1, { namespace: 'keys' });
  }
});

test('a token is held to its namespaces, and cannot make another', async () => {
  const { url, admin } = await serve({ maxTokenAge: 120_000 });
  const token = await admin.call<string>('admin.token', { namespaces: ['broadcast'] });
  const limited = await client({ url, token });
  expect(await limited.call('broadcast.publish', ['news', ''])).toMatchObject({ peers: 0 });
  await expect(limited.call('node.info')).rejects.toMatchObject({ code: 'FORBIDDEN' });
  const headers = { authorization: `Bearer ${token}` };
  expect(await send(url, 'GET /peers', headers)).toMatchObject(refusal(403, 'FORBIDDEN'));
  expect(await send(url, 'POST /', headers, INFO)).toMatchObject({
    body: { error: { data: { code: 'FORBIDDEN' } } },
  });

  const full = await client({ url, secret: SECRET });
  await expect(full.call('admin.token')).rejects.toMatchObject({ code: 'FORBIDDEN' });
  await expect(admin.token({ ttl: 121_000 })).rejects.toThrow(/maxTokenAge/);
  await expect(admin.token({ namespaces: ['metrcs'] })).rejects.toThrow(/no namespace "metrcs"/);
});

test('each endpoint serves the namespaces that it lists', async () => {
  const { url } = await serve({ namespaces: { http: ['broadcast'], ws: ['node'] } });
  expect(await send(url, 'GET /peers')).toMatchObject(refusal(403, 'FORBIDDEN'));
  expect(await send(url, 'POST /publish/news')).toMatchObject({ status: 200 });
  const webSocket = await client({ url, secret: SECRET });
  expect(await webSocket.call('node.peers')).toEqual([]);
  await expect(webSocket.call('bans.list')).rejects.toMatchObject({ code: 'FORBIDDEN' });

  const inherited = await client({ url: (await serve({ namespaces: { http: [] } })).url, secret: SECRET });
  await expect(inherited.call('node.info')).rejects.toMatchObject({ code: 'FORBIDDEN' });
});

test('a Host that is not listed is refused, even with a token and on a public route', async () => {
  const { url } = await serve({ hosts: ['Node.example'] });
  for (const host of ['rebound.example', 'localhost.rebound.example:80', '127.0.0.1.example', 'a@localhost']) {
    expect(await statuses(url, { host })).toEqual([403, 403, 403]);
    expect(await send(url, 'GET /health', { host })).toMatchObject(refusal(403, 'FORBIDDEN'));
  }
  for (const host of ['node.example:7700', 'LOCALHOST', '[::1]:7700']) {
    expect(await statuses(url, { host })).toEqual([200, 200, 101]);
  }
});

test('an Origin that is not listed is refused, and a listed one gets CORS', async () => {
  const { url } = await serve({ origins: ['https://App.example/'] });
  for (const origin of ['https://page.example', 'http://app.example', 'http://127.0.0.1:1', 'null']) {
    expect(await statuses(url, { origin })).toEqual([403, 403, 403]);
  }
  for (const origin of ['https://app.example', url]) expect(await statuses(url, { origin })).toEqual([200, 200, 101]);
  const preflight = (origin: string) => send(url, 'OPTIONS /rpc', { origin, authorization: '' });
  const allowed = { status: 204, headers: { 'access-control-allow-origin': 'https://app.example' } };
  expect(await preflight('https://app.example')).toMatchObject(allowed);
  expect((await preflight('https://page.example')).headers).not.toHaveProperty('access-control-allow-origin');
});

test('a body over its limit is refused, announced or not, and so is a WebSocket message', async () => {
  const { url } = await serve({ maxBodySize: 1000 });
  const tooLarge = refusal(413, 'BODY_TOO_LARGE');
  expect(await send(url, 'POST /', {}, INFO.padEnd(1000))).toMatchObject({ status: 200 });
  expect(await send(url, 'POST /', {}, INFO.padEnd(1001))).toMatchObject(tooLarge);
  expect(await send(url, 'POST /', { expect: '100-continue' }, INFO.padEnd(1001))).toMatchObject(tooLarge);
  expect(await send(url, 'POST /', {}, [INFO, ' '.repeat(600), ' '.repeat(600)])).toMatchObject(tooLarge);
  const webSocket = await client({ url, secret: SECRET });
  await expect(webSocket.call('node.info', ['x'.repeat(1000)])).rejects.toThrow(/maxBodySize/);
});

test('a connection past the limit is closed', async () => {
  const { url } = await serve({ maxConnections: 1 });
  const first = await client({ url, secret: SECRET });
  await expect(connectAdmin({ url, secret: SECRET })).rejects.toMatchObject({ code: 'ADMIN_UNREACHABLE' });
  expect(await first.call('node.peers')).toEqual([]);
});

test('callers with no token cannot keep out one who has it', async () => {
  const { url } = await serve({ maxConnections: 3 });
  const first = await client({ url, secret: SECRET });
  const closings: Promise<unknown>[] = [];
  for (const _ of [1, 2]) {
    const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
    onTestFinished(() => void socket.destroy());
    socket.write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\nGET / HT');
    expect(String(await once(socket, 'data'))).toContain('401');
    closings.push(new Promise((resolve) => socket.once('close', resolve)));
  }
  for (const closing of closings) {
    const operator = await client({ url, secret: SECRET });
    expect(await operator.call('node.peers')).toEqual([]);
    await closing;
  }
  expect(await first.call('node.peers')).toEqual([]);
});

test('a WebSocket subscriber that stops reading is dropped', async () => {
  const { url, node, logs } = await serve({ maxBuffered: 100_000 });
  const listeners = new Set<(event: unknown) => void>();
  node.get(RpcRegistry).addSubscription('test.flood', (emit) => {
    listeners.add(emit);
    return () => listeners.delete(emit);
  });
  const socket = new WebSocket(`${url}/rpc?token=${await mintToken(SECRET)}`);
  await once(socket, 'open');
  socket.send('{"jsonrpc":"2.0","id":1,"method":"rpc.subscribe","params":["test.flood"]}');
  await once(socket, 'message');
  socket.pause();
  for (let sent = 0; sent < 500 && listeners.size > 0; sent++) {
    for (const emit of listeners) emit('x'.repeat(100_000));
    await new Promise(setImmediate);
  }
  expect([listeners.size, logs.join()]).toEqual([0, expect.stringContaining('was dropped')]);
  socket.resume();
  const [code, reason] = await once(socket, 'close');
  expect([code, String(reason)]).toEqual([1008, expect.stringContaining('maxBuffered')]);
});

test('a client that never finishes its request does not keep the node from closing', async () => {
  const { url, node } = await serve();
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write('POST /rpc HTTP/1.1\r\n');
  await send(url, 'GET /health');
  const ended = once(socket.resume(), 'close');
  await node.close();
  expect(await ended).toEqual([false]);
});

test('the same guards serve a server of your own', async () => {
  const { admin, node } = await start();
  const server = await serveGuarded(
    { secret: SECRET },
    {
      onRequest: ({ body }, response) => response.end(String(body.length)),
      onWebSocket: () => (channel) => admin.serve(channel),
    },
  );
  onTestFinished(() => server.close());
  expect(await send(server.url, 'PUT /any', {}, 'abc')).toMatchObject({ status: 200, body: 3 });
  expect(await statuses(server.url, { authorization: '' })).toEqual([401, 401, 401]);
  const remote = await client({ url: `${server.url}/nodes/a/rpc`, token: await mintToken(SECRET) });
  expect(await remote.call('node.info')).toMatchObject({ id: node.id });
});
