import { once } from 'node:events';
import http, { createServer } from 'node:http';
import https from 'node:https';
import net, { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { configure, createNode, parseAddress } from 'peerbus';
import { Ws } from 'peerbus/websocket';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { loopbackCertificate } from '../support/certificate.js';

const listening = (options = {}, more = {}) =>
  createNode({ listen: 'ws://127.0.0.1:0', plugins: [configure(Ws, options)], logger: false, ...more });
const dialing = (options = {}) => createNode({ plugins: [configure(Ws, options)], logger: false });
const urlOf = (node) => node.addresses[0].replace(`${node.id}@`, '');

function application() {
  const server = createServer((_, response) => response.end('a page'));
  onTestFinished(() => void server.close().closeAllConnections());
  return server;
}

/** The status with which an upgrade is answered. */
function statusOf(url: string, headers = {}, protocols = ['peerbus.v1']) {
  const socket = new WebSocket(url, protocols, { headers }).on('error', () => {});
  return new Promise((resolve) => {
    socket.on('open', () => resolve(101)).on('unexpected-response', (_, { statusCode }) => resolve(statusCode));
  }).finally(() => socket.terminate());
}

test("a node shares a server with the application's pages and WebSockets, and leaves it as it was", async () => {
  const server = application().listen(0, '127.0.0.1');
  const node = await listening({ server }, { listen: 'ws://0.0.0.0:0/bus' });
  const host = `127.0.0.1:${server.address().port}`;
  expect(node.addresses).toEqual([`ws://${node.id}@${host}/bus`]);
  expect(await statusOf(`ws://${host}/other`)).toBe(404);

  const own = new WebSocketServer({ noServer: true });
  server.on('upgrade', (request, ...rest) => request.url === '/other' && own.handleUpgrade(request, ...rest, () => {}));
  expect(await statusOf(`ws://${host}/other`)).toBe(101);
  await using dialer = await dialing();
  expect((await dialer.connect(`ws://${host}/bus?from=test`)).id).toBe(node.id);
  await expect(listening({ server }, { listen: 'ws://0.0.0.0:0/bus' })).rejects.toMatchObject({
    code: 'LISTEN_FAILED',
  });

  await node.close();
  expect(server.listenerCount('upgrade')).toBe(1);
  expect(await (await fetch(`http://${host}`)).text()).toBe('a page');
});

test.each([http, https])('a shared server still serves a request that offers HTTP/2 (%#)', async (web) => {
  const tls = loopbackCertificate();
  const server = web.createServer(tls, async (request, response) => {
    response.end(`${request.url} ${request.headers.from} ${(await text(request)).length}`);
  });
  onTestFinished(() => void server.close().closeAllConnections());
  await using _ = await listening({ server: server.listen(0, '127.0.0.1') });
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '', from: 'java' };
  const target = { host: '127.0.0.1', port: server.address().port, path: '/form?a', ca: tls.cert };
  for (const size of [0, 5, 300_000]) {
    const [response] = await once(
      web.request({ ...target, method: 'POST', headers }).end('x'.repeat(size)),
      'response',
    );
    expect(await text(response)).toBe(`/form?a java ${size}`);
  }
});

test('a path that a client spells in its own way can be dialed, and one that none can send is refused', async () => {
  await using node = await listening({}, { listen: 'ws://127.0.0.1:0/a/../{bus}' });
  await using dialer = await dialing();
  expect((await dialer.connect(node.addresses)).id).toBe(node.id);
  await expect(listening({}, { listen: 'ws://127.0.0.1:0/bus#1' })).rejects.toThrow('%23');
});

test("a dial gives each IP of a name longer than Node's 250 ms", async () => {
  const spy = vi.spyOn(net, 'connect');
  onTestFinished(() => spy.mockRestore());
  await using node = await listening();
  await using dialer = await dialing();
  await dialer.connect(node.addresses);
  expect(spy.mock.calls).toMatchObject([[{ autoSelectFamilyAttemptTimeout: 2000 }]]);
});

test('a server need not listen yet if the address says where it will be', async () => {
  const server = application();
  await using node = await listening({ server }, { listen: 'wss://example.com/bus' });
  expect(node.addresses).toEqual([`wss://${node.id}@example.com/bus`]);
  await expect(listening({ server })).rejects.toMatchObject({
    code: 'LISTEN_FAILED',
    message: expect.stringContaining('has no port'),
  });
});

test('a port of its own answers a page, a wrong path and another protocol with an HTTP error', async () => {
  await using node = await listening({}, { listen: 'ws://127.0.0.1:0/bus' });
  const url = urlOf(node);
  expect((await fetch(url.replace('ws', 'http'))).status).toBe(426);
  expect(await statusOf(url, {}, ['chat'])).toBe(400);
  expect(await statusOf(url, {}, ['peerbus.v2', 'peerbus.v1'])).toBe(101);
  await using dialer = await dialing();
  await expect(dialer.connect(`${url}x`)).rejects.toThrow(/404.*Check the path/);
  await expect(listening({}, { listen: url })).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
});

test('wss:// keeps the name that the certificate is for, and a dial checks that certificate', async () => {
  const tls = loopbackCertificate();
  await using node = await listening({ tls }, { listen: 'wss://localhost:0' });
  expect(parseAddress(node.addresses[0]).host).toBe('localhost');
  await using stranger = await dialing();
  await expect(stranger.connect(node.addresses)).rejects.toThrow(/self.signed.*'ca'/);
  await using dialer = await dialing({ ca: tls.cert });
  expect((await dialer.connect(node.addresses)).id).toBe(node.id);
  await expect(listening({}, { listen: 'wss://127.0.0.1:0' })).rejects.toThrow('without a certificate');
});

test('printing the plugin shows no TLS key', async () => {
  await using node = await dialing({ tls: { key: 'c0ffee' } });
  expect(inspect(node.get(Ws))).not.toContain('c0ffee');
});

test("a foreign site cannot reach a node through a browser on the node's machine, and the log says so once", async () => {
  const warn = vi.fn();
  await using node = await listening({}, { logger: { warn } });
  for (const origin of ['http://localhost:5173', 'http://[::1]:80', 'http://192.168.1.2']) {
    expect(await statusOf(urlOf(node), { origin })).toBe(101);
  }
  for (const origin of ['https://example.com', 'http://127.0.0.1.example.com', 'null']) {
    expect(await statusOf(urlOf(node), { origin })).toBe(403);
  }
  expect(warn.mock.calls.map(([, line]) => line)).toEqual([expect.stringMatching(/example\.com.*'origins'/)]);
});

test('origins lists the only sites that may connect', async () => {
  await using node = await listening({ origins: ['https://example.com'] });
  expect(await statusOf(urlOf(node), { origin: 'https://example.com' })).toBe(101);
  expect(await statusOf(urlOf(node), { origin: 'http://localhost' })).toBe(403);
  await using open = await listening({ origins: '*' });
  expect(await statusOf(urlOf(open), { origin: 'null' })).toBe(101);
});

test.each([
  [1, '203.0.113.7'],
  [0, '127.0.0.1'],
])('with %i proxies, a forwarded peer has the IP %s', async (proxies, ip) => {
  const server = application().listen(0, '127.0.0.1');
  server.on('upgrade', ({ headers }) => Object.assign(headers, { 'x-forwarded-for': '10.0.0.1, 203.0.113.7' }));
  await using node = await listening({ server, proxies });
  await using dialer = await dialing();
  await dialer.connect(node.addresses);
  expect(parseAddress(node.peers.get(dialer.id).address).host).toBe(ip);
});

test('behind a proxy, a page of any site may come from a public IP, and nothing from an unknown one', async () => {
  await using node = await listening({ proxies: 1 });
  expect(await statusOf(urlOf(node), { origin: 'https://example.com', 'x-forwarded-for': '203.0.113.7' })).toBe(101);
  expect(await statusOf(urlOf(node))).toBe(400);
});

test('connections that never upgrade are bounded in number and in time, and end with the node', async () => {
  const idle = async (node) => {
    const socket = connect(parseAddress(node.addresses[0]).port, '127.0.0.1').on('error', () => {});
    await once(socket.resume(), 'connect');
    return { socket, closed: new Promise((resolve) => socket.on('close', resolve)) };
  };
  const node = await listening({}, { limits: { maxPending: 2, handshakeTimeout: 600_000 } });
  const [first, second, third] = [await idle(node), await idle(node), await idle(node)];
  await first.closed;
  expect(second.socket.destroyed).toBe(false);
  await node.close();
  await Promise.all([second.closed, third.closed]);

  await using hasty = await listening({}, { limits: { handshakeTimeout: 20 } });
  await (await idle(hasty)).closed;
});

test.each([
  [{ server: () => {} }, 'app.listen()'],
  [{ server: createServer(), tls: {} }, 'not both'],
  [{ origins: 'https://example.com/' }, 'last slash'],
  [{ ca: './ca.pem' }, 'PEM'],
  [{ origin: '*' }, "'origins'"],
])('the options %o are refused', async (options, advice) => {
  await expect(dialing(options)).rejects.toMatchObject({
    code: 'BAD_OPTION',
    message: expect.stringContaining(advice),
  });
});
