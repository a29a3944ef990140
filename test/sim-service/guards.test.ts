import { once } from 'node:events';
import { connect } from 'node:net';
import { inject } from 'peerbus';
import { mintToken, RpcRegistry } from 'peerbus/admin';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { ROUTES } from '../../src/cli/sim/routes.js';
import { SECRET, served } from './served.js';

/** Resolves to the open socket, or to the status that refused it. */
function openRpc(url: string, query: string, headers = {}) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/nodes/node-1/rpc${query}`, { headers });
  onTestFinished(() => socket.terminate());
  // biome-ignore lint/suspicious/noExplicitAny: a test checks which it is
  return new Promise<any>((resolve) => {
    socket.on('error', () => {}).on('open', () => resolve(socket));
    socket.on('unexpected-response', (_, response) => resolve(response.statusCode));
  });
}

test('it binds to loopback', async () => {
  expect((await served({ nodes: 0 })).url).toMatch(/^http:\/\/127\.0\.0\.1:/);
});

test('every route refuses a request with no token', async () => {
  const { refusal, call, url } = await served();
  for (const route of Object.keys(ROUTES)) {
    const filled = route.replace(':id', 'node-1').replace(':peer', 'node-2');
    expect(await refusal(filled, undefined, { authorization: undefined })).toMatch(/^401 UNAUTHORIZED/);
  }
  expect(await openRpc(url, '')).toBe(401);
  expect(await call('GET /')).toMatchObject({ running: 3, links: 2 });
});

test('a token is refused if it is of another secret, has expired, or is limited', async () => {
  const { refusal, url } = await served({ nodes: 1 });
  const using = (token) => refusal('GET /', undefined, { authorization: `Bearer ${token}` });
  expect(await using(await mintToken('cd'.repeat(32)))).toMatch(/^401 .*not a JWT signed/);
  const past = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 7_200_000);
  const expired = await mintToken(SECRET).finally(() => past.mockRestore());
  expect(await using(expired)).toMatch(/^401 .*expired/);
  const limited = await mintToken(SECRET, { namespaces: ['node'] });
  expect(await using(limited)).toMatch(/^403 FORBIDDEN/);
  expect(await openRpc(url, `?token=${limited}`)).toBe(403);
});

test.each([
  ['host', 'rebound.example', 'sim.example'],
  ['origin', 'https://page.example', 'https://dash.example'],
])('a foreign %s is refused, token or not, unless it is allowed', async (header, foreign, allowed) => {
  const guard = { hosts: ['sim.example'], origins: ['https://dash.example'] };
  const { refusal, send, url, token } = await served({ nodes: 1, guard });
  for (const route of ['POST /reset', 'GET /ui']) {
    expect(await refusal(route, undefined, { [header]: foreign })).toMatch(/^403 FORBIDDEN/);
  }
  expect(await openRpc(url, `?token=${token}`, { [header]: foreign })).toBe(403);
  expect(await send('GET /', undefined, { [header]: allowed })).toMatchObject({ status: 200, body: { nodes: 1 } });
});

test('a body or an RPC message over the limit is refused', async () => {
  const { refusal, url, token } = await served({ nodes: 1, guard: { maxBodySize: 1000 } });
  expect(await refusal('POST /snapshot', ' '.repeat(1001))).toMatch(/^413 BODY_TOO_LARGE.*1000 B/);
  const socket = await openRpc(url, `?token=${token}`);
  socket.send(' '.repeat(1001));
  expect((await once(socket, 'close'))[0]).toBe(1009);
});

test('more nodes than the limit are refused, at the start and in a snapshot', async () => {
  await expect(served({ nodes: 1001 })).rejects.toMatchObject({ code: 'TOO_MANY_NODES' });
  const { call, refusal } = await served({ nodes: 1 });
  const snapshot = await call('GET /snapshot');
  const nodes = (count) =>
    Array.from({ length: count }, (_, index) => {
      const key = index.toString(16).padStart(64, '0');
      return { ...snapshot.nodes[0], name: `n${index}`, key, running: false };
    });
  expect(await refusal('POST /snapshot', { ...snapshot, nodes: nodes(1001) })).toMatch(/^409 TOO_MANY_NODES.*1000/);
  await call('POST /snapshot', { ...snapshot, nodes: nodes(1000) });
  expect(await refusal('POST /nodes')).toMatch(/^409 TOO_MANY_NODES/);
});

test('a reader of /events that stops reading is dropped, and another is not', async () => {
  const { service, url, token, events, call } = await served({ nodes: 1 });
  const stalled = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  onTestFinished(() => void stalled.destroy());
  stalled.write(`GET /events?filter=message&token=${token} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  await once(stalled, 'readable');
  const heard = await events('filter=node');
  expect(service.feed.size).toBe(2);

  const name = 'x'.repeat(2 ** 19);
  for (let sent = 0; sent < 100 && service.feed.size === 2; sent++) {
    service.feed.emit({ type: 'message', action: 'send', from: '', to: '', name, kind: 'message', size: 0 });
    await call('GET /');
  }
  expect(service.feed.size).toBe(1);
  await call('POST /nodes');
  await vi.waitFor(() => expect(heard).toHaveLength(1), 30_000);
});

test('an RPC client that stops reading is dropped', async () => {
  let answered = 0;
  class Bulky {
    constructor() {
      inject(RpcRegistry).addMethod('bulky.get', () => `${++answered}`.padEnd(2 ** 20));
    }
  }
  const { url, token, call } = await served({ nodes: 1, plugins: [Bulky] });
  const socket = await openRpc(url, `?token=${token}`);
  socket.pause();
  for (let id = 1; id <= 32; id++) socket.send(JSON.stringify({ jsonrpc: '2.0', id, method: 'bulky.get' }));
  await vi.waitFor(() => expect(answered).toBeGreaterThan(8), 30_000);
  await call('GET /');
  socket.resume();
  expect(String((await once(socket, 'close'))[1])).toMatch(/unread/);
});

test('the page needs no token, forbids all but its own files, and gives no other file away', async () => {
  const { send } = await served({ nodes: 0 });
  const get = (path) => send(`GET ${path}`, undefined, { authorization: undefined });
  const { status, headers, body } = await get('/ui');
  expect(status).toBe(200);
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
  expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|http/);
  expect(body).not.toMatch(/https?:/);
  expect((await get('/ui/style.css')).headers['content-type']).toMatch(/^text\/css/);
  for (const path of ['/ui/main.ts', '/ui/..%2Fserve.js', '/ui/none.js']) expect((await get(path)).status).toBe(404);
  expect((await get('/ui/../snapshot')).status).toBe(401);
});
