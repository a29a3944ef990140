import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { configure, createNode, inject, type Peer, PeerbusError, plugin, ReplyError, rules } from 'peerbus';
import { Admin } from 'peerbus/admin';
import { type Call, type RouteRequest, RpcRegistry, rpc } from 'peerbus/rpc';
import { expect, test } from 'vitest';
import { folder } from '../support/folder.js';
import { latch } from '../support/world.js';
import { client, inbox, start } from './nodes.js';

@plugin({ name: 'scores' })
class Scores {
  listeners = new Set<(event: unknown) => void>();
  waiting = latch<AbortSignal>();

  @rpc({ params: { player: rules.string, 'count?': rules.integer(1) } })
  top(player: string, count = 3) {
    return { player, count };
  }

  @rpc()
  echo(...args: unknown[]) {
    return args;
  }

  @rpc({ name: 'kinds', namespace: 'debug', params: ['bytes', 'big'] })
  describe(bytes: Uint8Array, big: bigint) {
    return [Buffer.from(bytes).reverse(), big + 1n, new Map([[1, new Set([2])]]), new Date(0), Number.NaN];
  }

  @rpc()
  fail(how: string) {
    if (how === 'reply') throw new ReplyError('No such player', { known: 2n });
    if (how === 'coded') throw new PeerbusError('NO_GAME', 'No game is on.');
    if (how === 'circular') return globalThis;
    throw new Error('password=hunter2');
  }

  @rpc({ params: [] })
  wait({ signal }: Call) {
    this.waiting.open(signal);
    return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  }

  @rpc.subscription({ params: ['first'] })
  goals(emit: (event: unknown) => void, first: number) {
    emit(first);
    this.listeners.add(emit);
    return () => this.listeners.delete(emit);
  }

  @rpc.nodeInfo()
  async games() {
    return 4;
  }

  @rpc.nodeInfo()
  broken() {
    throw new Error('no luck');
  }

  @rpc.peerInfo('initial')
  initialOf(peer: Peer) {
    return peer.id[0];
  }

  @rpc.route('PUT /scores/:player')
  put({ params, query, body }: RouteRequest) {
    return { ...params, query: String(query), size: body.length };
  }

  @rpc.route('PUT /scores/all')
  putAll() {}

  @rpc.route('GET /board', { public: true })
  board() {
    return new Response('<p>1:0</p>', { status: 201, headers: { 'content-type': 'text/html' } });
  }

  @rpc.route('GET /broken')
  brokenRoute() {
    throw new Error('password=hunter2');
  }
}

const ENDPOINTS = ['in process', 'the socket', 'the WebSocket'];

async function through(endpoint: string) {
  const dataDir = folder();
  const started = await start({ listen: 0 }, { dataDir, plugins: [Scores] });
  const target = endpoint === 'the socket' ? { dataDir } : { dataDir, url: started.url };
  const api = endpoint === 'in process' ? started.admin : await client(target);
  return { ...started, api, scores: started.node.get(Scores) };
}

test.each(ENDPOINTS)('methods, errors and subscriptions are the same through %s', async (endpoint) => {
  const { api, logs, scores } = await through(endpoint);
  expect(await api.call('scores.top', ['ann'])).toEqual({ player: 'ann', count: 3 });
  expect(await api.call('scores.top', ['ann', null])).toEqual({ player: 'ann', count: 3 });
  expect(await api.call('scores.top', { count: 1, player: 'bo' })).toEqual({ player: 'bo', count: 1 });
  expect(await api.call('scores.echo', { a: 1 })).toEqual([{ a: 1 }]);
  expect(await api.call('debug.kinds', [new Uint8Array([1, 2]), 2n ** 64n])).toEqual([
    { $bytes: 'AgE=' },
    { $bigint: '18446744073709551617' },
    [[1, [2]]],
    '1970-01-01T00:00:00.000Z',
    null,
  ]);
  expect(await api.call('rpc.methods')).toContainEqual({
    name: 'scores.top',
    kind: 'method',
    params: ['player', 'count?'],
  });

  const failure = (method: string, params) =>
    api.call(method, params).catch((error) => `${error.code}: ${error.message}`);
  expect(await failure('scores.top', [])).toBe("BAD_PARAMS: scores.top needs 'player'. It takes: player, count?.");
  expect(await failure('scores.top', { playr: 'a' })).toMatch(/^BAD_PARAMS: .*Did you mean 'player'/);
  expect(await failure('scores.top', ['a', 0])).toMatch(/^BAD_PARAMS: The parameter 'count' of scores.top must be/);
  expect(await failure('scores.top', ['a', 1, 2])).toMatch(/^BAD_PARAMS: .*given 3/);
  expect(await failure('scores.echo', [{ $bigint: '1.5' }])).toMatch(/^BAD_PARAMS/);
  expect(await failure('scores.goals', [])).toMatch(/^NO_METHOD: .*It is a subscription/);
  expect(await failure('constructor', [])).toMatch(/^NO_METHOD/);
  expect(await failure('scores.fail', ['coded'])).toBe('NO_GAME: No game is on.');
  expect(await failure('scores.fail', ['circular'])).toMatch(/^ENCODE_FAILED/);
  expect(await failure('scores.fail', ['plain'])).toBe('METHOD_FAILED: scores.fail failed. The log says why.');
  expect(logs.join()).toContain('hunter2');
  await expect(api.call('scores.fail', ['reply'])).rejects.toMatchObject({
    code: 'REMOTE_ERROR',
    message: 'No such player',
    data: { known: { $bigint: '2' } },
  });

  const seen = inbox();
  const stop = await api.subscribe('scores.goals', { first: 1 }, seen.push);
  for (const emit of scores.listeners) emit(2n);
  expect(await seen.take(2)).toEqual([1, { $bigint: '2' }]);
  await stop();
  expect(scores.listeners.size).toBe(0);
  await expect(api.subscribe('scores.goals', {}, seen.push)).rejects.toMatchObject({ code: 'BAD_PARAMS' });
});

test.each(ENDPOINTS)('closing the node ends calls and subscriptions made through %s', async (endpoint) => {
  const { api, node, scores } = await through(endpoint);
  await api.subscribe('scores.goals', [0], () => {});
  const outcome = api.call('scores.wait').catch((error) => error.code);
  await scores.waiting.opened;
  await node.close();
  expect(await outcome).toBe('NODE_CLOSED');
  expect(scores.listeners.size).toBe(0);
});

test.each(ENDPOINTS.slice(1))('a client that leaves %s ends its calls and subscriptions', async (endpoint) => {
  const { api, scores } = await through(endpoint);
  await api.subscribe('scores.goals', [0], () => {});
  const outcome = api.call('scores.wait').catch((error) => error.code);
  const signal = await scores.waiting.opened;
  const aborted = new Promise((resolve) => signal.addEventListener('abort', resolve));
  await api.close();
  await aborted;
  expect([await outcome, await api.closed]).toEqual(['ADMIN_CLOSED', undefined]);
  await expect.poll(() => scores.listeners.size).toBe(0);
});

test.each(ENDPOINTS)('a signal ends a wait through %s', async (endpoint) => {
  const { api, scores } = await through(endpoint);
  const controller = new AbortController();
  const outcome = api.call('scores.wait', [], { signal: controller.signal }).catch((error) => error.code);
  await scores.waiting.opened;
  controller.abort();
  expect(await outcome).toBe('ABORTED');
});

test('a plugin adds fields to node and peer info, and one that fails costs only itself', async () => {
  const { node, admin, logs } = await start({}, { plugins: [Scores] });
  const other = await start({}, { listen: 'tcp://127.0.0.1:0' });
  await node.connect(other.node.addresses);
  expect(await admin.call('node.info')).toMatchObject({ id: node.id, games: 4, broken: null });
  expect(await admin.call('node.peers')).toMatchObject([{ initial: other.node.id[0] }]);
  expect(logs.join()).toContain('no luck');
});

test('a plugin mounts routes', async () => {
  const { admin, url } = await start({ listen: 0 }, { plugins: [Scores] });
  const token = await admin.token({ namespaces: ['scores'] });
  const put = await fetch(`${url}/scores/a%2Fb?x=1&token=${token}`, { method: 'PUT', body: 'abc' });
  expect(await put.json()).toEqual({ player: 'a/b', query: 'x=1', size: 3 });
  expect((await fetch(`${url}/scores/all?token=${token}`, { method: 'PUT' })).status).toBe(204);
  const board = await fetch(`${url}/board`);
  expect([board.status, board.headers.get('content-type'), await board.text()]).toEqual([
    201,
    'text/html',
    '<p>1:0</p>',
  ]);
  const broken = await fetch(`${url}/broken?token=${token}`);
  expect([broken.status, await broken.text()]).toEqual([500, expect.not.stringContaining('hunter2')]);
});

test('a class needs no decorators, and with them its namespace is its name', async () => {
  class Plain {
    constructor() {
      inject(RpcRegistry).addMethod('plain.double', (n: number) => n * 2, { params: ['n'] });
    }
  }
  class GameLog {
    @rpc()
    size() {}
  }
  const { admin } = await start({}, { plugins: [Plain, GameLog] });
  expect([await admin.call('plain.double', { n: 2 }), await admin.call('gameLog.size')]).toEqual([4, null]);
});

test('the decorators switch nothing on', async () => {
  const dataDir = folder();
  await using node = await createNode({ dataDir, plugins: [Scores] });
  expect(() => node.get(Admin)).toThrow(/not installed/);
  expect(existsSync(join(dataDir, 'admin'))).toBe(false);
});

test.each([
  ['method', rpc({ namespace: 'scores', name: 'top' }), /'scores.top' is defined twice/],
  ['built-in method', rpc({ namespace: 'node', name: 'info' }), /Rival.offer\(\).*'node.info' is defined twice/],
  ['protocol method', rpc({ namespace: 'rpc' }), /protocol's own/],
  ['route', rpc.route('PUT /scores/:name'), /defined twice/],
  ['malformed route', rpc.route('/scores'), /not a route like/],
  ['node field', rpc.nodeInfo('id'), /'id' is defined twice/],
  ['peer field', rpc.peerInfo('initial'), /'initial' is defined twice/],
])('a clash fails at start-up: a %s', async (_, decorator, problem) => {
  class Rival {
    @decorator
    offer() {}
  }
  const started = createNode({ plugins: [configure(Admin, { listen: 0 }), Scores, Rival] });
  await expect(started).rejects.toMatchObject({ code: 'BAD_PLUGIN', message: expect.stringMatching(problem) });
});
