import { readFileSync } from 'node:fs';
import { Clock, configure, inject, Store } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { simulate } from 'peerbus/sim';
import { describe, expect, test, vi } from 'vitest';
import { Catalog } from '../../src/cli/sim/catalog.js';
import { ROUTES } from '../../src/cli/sim/routes.js';
import { served } from './served.js';

const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 20 });
const deliveries = (events) => events.filter(({ action }) => action === 'deliver');

class Counter {
  private readonly store = inject(Store);
  private starts = 0;
  private restored: unknown = null;

  async startup() {
    this.starts = ((await this.store.get('starts'))?.[0] ?? 0) + 1;
    await this.store.put('starts', Uint8Array.of(this.starts));
  }
  snapshot() {
    return { starts: this.starts, restored: this.restored };
  }
  restore(state) {
    this.restored = state.starts;
  }
}

describe('the network', () => {
  test.each([
    ['chain', 5],
    ['ring', 6],
    ['star', 5],
    ['full', 15],
    ['random:3', 9],
    ['none', 0],
  ])('six nodes in the topology %s have %i links', async (topology, links) => {
    const { call } = await served({ nodes: 6, topology });
    expect(await call('GET /')).toMatchObject({ version: 1, adapter: 'memory', topology, nodes: 6, running: 6, links });
  });

  test('a topology that is misspelt, or too dense, is refused', async () => {
    await expect(served({ topology: 'rnig' })).rejects.toThrow(/Did you mean 'ring'/);
    await expect(served({ topology: 'full', nodes: 300 })).rejects.toThrow(/44850 links .* limit of 20000/);
  });

  test('under kademlia, nodes find each other, and so does a new one', async () => {
    const { call } = await served({ nodes: 6, topology: 'kademlia' });
    await call('POST /clock', { speed: 100 });
    await call('POST /nodes', { name: 'late' });
    await eventually(async () =>
      expect((await call('GET /nodes/late')).buckets.flatMap(({ ids }) => ids)).toHaveLength(6),
    );

    // The page's ring relies on this: the top bucket holds just those in the other half of the key space.
    const nodes = await call('GET /nodes');
    const { position, buckets } = await call('GET /nodes/late');
    const opposite = nodes.filter((node) => node.position < 0.5 !== position < 0.5).map(({ id }) => id);
    expect(buckets.find(({ height }) => height === 255).ids.sort()).toEqual(opposite.sort());
    expect(await call('POST /snapshot', await call('GET /snapshot'))).toMatchObject({ running: 7 });
  });

  test('one seed gives the same keys and links', async () => {
    const shapeOf = async (seed) => {
      const { nodes, links } = await (await served({ nodes: 8, topology: 'random:3', seed })).call('GET /snapshot');
      return { keys: nodes.map(({ key }) => key), links };
    };
    expect(await shapeOf(5)).toEqual(await shapeOf(5));
    expect(await shapeOf(5)).not.toEqual(await shapeOf(6));
  });

  test('/stop stops all, /start brings back nodes and links, and /reset leaves nothing', async () => {
    const { call, events } = await served();
    expect(await call('POST /stop')).toMatchObject({ nodes: 3, running: 0, links: 0 });
    expect(await call('POST /start')).toMatchObject({ running: 3, links: 2 });
    const heard = await events();
    expect(await call('POST /reset')).toMatchObject({ nodes: 0, links: 0 });
    await call('POST /nodes');
    await eventually(() => expect(heard.map(({ action }) => action)).toEqual(['reset', 'start']));
  });
});

describe('nodes', () => {
  test('a new one can have a name, a key and a choice of plugins', async () => {
    const { send, call, rpc } = await served({ nodes: 1, plugins: [Counter] });
    // The first vector of RFC 8032.
    const key = '9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60';
    const id = 'd75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a';
    const made = await send('POST /nodes', { name: 'a/b ü', key: `0x${key.toUpperCase()}`, plugins: ['Counter'] });
    expect(made).toMatchObject({ status: 201, body: { id, name: 'a/b ü', state: 'running', plugins: ['Counter'] } });
    for (const reference of [encodeURIComponent('a/b ü'), id, id.slice(0, 8).toUpperCase()]) {
      expect(await call(`GET /nodes/${reference}`)).toMatchObject({ id });
    }
    expect((await call('GET /nodes')).map(({ plugins }) => plugins)).toEqual([['Broadcast', 'Counter'], ['Counter']]);
    await expect((await rpc(id)).call('broadcast.publish', ['a', 'b'])).rejects.toMatchObject({
      code: 'PLUGIN_MISSING',
    });
  });

  test('a request that makes no sense is refused, and changes nothing', async () => {
    const { call, refusal } = await served({ nodes: 2 });
    const { key } = (await call('GET /snapshot')).nodes[0];
    await call('POST /nodes/node-2/stop');
    const cases: [string, object | string | undefined, RegExp][] = [
      ['POST /nodes', { name: 'node-1' }, /^409 NODE_EXISTS/],
      ['POST /nodes', { key }, /^409 NODE_EXISTS/],
      ['POST /nodes', { key: 'abc' }, /^400 BAD_OPTION.*64 hex digits/],
      ['POST /nodes', { name: '..' }, /^400 BAD_OPTION/],
      ['POST /nodes', { name: 'x'.repeat(65) }, /^400 BAD_OPTION.*1 to 64/],
      ['POST /nodes', { nmae: 'x' }, /^400 BAD_OPTION.*Did you mean 'name'/],
      ['POST /nodes', { plugins: ['./evil.js'] }, /^400 BAD_OPTION.*has no plugin/],
      ['POST /nodes', '{"key": secret', /^400 BAD_JSON: The body is not JSON.$/],
      ['POST /nodes', 'null', /^400 BAD_JSON/],
      ['GET /nodes/nod-1', undefined, /^404 NOT_FOUND.*Did you mean 'node-1'/],
      ['GET /nodes/%ff', undefined, /^400 BAD_REQUEST/],
      ['POST /nodes/node-1/conn/node-1', undefined, /^400 BAD_OPTION/],
      ['POST /nodes/node-1/conn/node-2', undefined, /^409 NODE_CLOSED.*'node-2'/],
      ['POST /nodes/node-2/publish', undefined, /^409 NODE_CLOSED/],
      ['GET /nodes/node-1/rpc', undefined, /^400 BAD_REQUEST.*WebSocket/],
      ['POST /partition', undefined, /^400 BAD_OPTION.*'nodes'/],
      ['POST /clock', { speed: 0 }, /^400 BAD_OPTION/],
      ['POST /mocker/start', { interval: 0.001 }, /^400 BAD_OPTION.*10 or more/],
      ['GET /events?filter=lnik', undefined, /^400 BAD_OPTION.*Did you mean 'link'/],
      ['GET /events?curent', undefined, /^400 BAD_OPTION.*Did you mean 'current'/],
      ['GET /nothing', undefined, /^404 NOT_FOUND/],
      ['PUT /nodes', undefined, /^405 WRONG_VERB.*GET, POST/],
    ];
    for (const [route, body, expected] of cases) expect(await refusal(route, body)).toMatch(expected);
    expect(await call('GET /')).toMatchObject({ nodes: 2, running: 1, partitioned: false, mocker: null });
  });

  test('one whose plugin fails or hangs as it starts is removed', async () => {
    class Broken {
      ready() {
        throw new Error('no fuel');
      }
    }
    class Stuck {
      private readonly clock = inject(Clock);
      startup() {
        return this.clock.sleep(130_000);
      }
    }
    const { call, refusal, events } = await served({ nodes: 0, plugins: [Broken, Stuck] });
    const heard = await events();
    expect(await refusal('POST /nodes', { name: 'a', plugins: ['Broken'] })).toMatch(/^500 PLUGIN_FAILED.*no fuel/);
    await eventually(() => expect(heard.at(-1)).toMatchObject({ action: 'remove' }));
    expect(await refusal('POST /nodes', { name: 'a', plugins: ['Stuck'] })).toMatch(/^504 TIMEOUT/);
    await eventually(async () => expect(await call('GET /nodes')).toEqual([]));
    await call('POST /nodes', { name: 'a', plugins: [] });
    expect((await call('GET /snapshot')).nodes).toMatchObject([{ name: 'a' }]);
  });

  test("a module may configure a bundled plugin, but not take another's name", async () => {
    const { refusal } = await served({ nodes: 1, plugins: [configure(Broadcast, { maxSize: 2 })] });
    expect(await refusal('POST /nodes/node-1/publish', { text: 'abc' })).toMatch(/^413 MESSAGE_TOO_LARGE/);
    expect(() => new Catalog([], [class Discovery {}])).toThrow(/Two plugins are named 'Discovery'/);
  });

  test.each(['stop', 'crash'])('after a %s, one starts with its key, its store and its links', async (verb) => {
    const { call, peersOf } = await served({ plugins: [Counter] });
    const { id } = await call('GET /nodes/node-2');
    expect(await call(`POST /nodes/node-2/${verb}`)).toMatchObject({ state: verb === 'stop' ? 'stopped' : 'crashed' });
    expect(await call('GET /nodes/node-2')).not.toHaveProperty('peers');
    expect(await call('GET /')).toMatchObject({ running: 2, links: 0 });
    expect(await call('POST /nodes/node-2/start')).toMatchObject({ id, state: 'running' });
    await call('POST /nodes/node-2/start');
    expect(await peersOf('node-2')).toEqual(['node-1', 'node-3']);
    expect((await call('GET /snapshot')).nodes[1].plugins.Counter.starts).toBe(2);
  });

  test('a link can be made, and ended from either end for good', async () => {
    const { call, peersOf } = await served({ topology: 'none' });
    await call('POST /nodes/node-1/conn/node-2');
    await call('POST /nodes/node-1/conn/node-3');
    expect(await peersOf('node-1')).toEqual(['node-2', 'node-3']);
    await call('DELETE /nodes/node-2/conn/node-1');
    await call('POST /stop');
    expect(await call('POST /start')).toMatchObject({ links: 1 });
    expect(await peersOf('node-1')).toEqual(['node-3']);
  });

  test('a WebSocket serves the admin API of one node, until that goes down', async () => {
    const { call, rpc } = await served();
    const admin = await rpc('node-3');
    expect(await admin.call('node.info')).toMatchObject({ id: (await call('GET /nodes/node-3')).id });
    const heard = [];
    await admin.subscribe('node.peerEvents', [], (event) => heard.push(event));
    await call('POST /nodes/node-1/conn/node-3');
    await eventually(() => expect(heard).toHaveLength(1));
    await call('POST /nodes/node-3/crash');
    expect((await admin.closed).message).toMatch(/gone down/);
    await expect(rpc('node-3')).rejects.toMatchObject({ code: 'NODE_CLOSED' });
    await expect(rpc('nobody')).rejects.toMatchObject({ code: 'NOT_FOUND' });
  });
});

describe('events', () => {
  test('a broadcast is told hop by hop, and counted', async () => {
    const { call, events } = await served();
    const [a, b, c] = (await call('GET /nodes')).map(({ id }) => id);
    const heard = await events('filter=broadcast');
    const { id } = await call('POST /nodes/node-1/publish', { text: 'hello' });
    await eventually(() => expect(heard).toHaveLength(3));
    expect(heard).toMatchObject([
      { action: 'publish', id, node: a, name: 'sim/text' },
      { action: 'deliver', id, node: b, from: a, hops: 1 },
      { action: 'deliver', id, node: c, from: b, hops: 2 },
    ]);
    expect(heard[1].at - heard[0].at).toBeGreaterThanOrEqual(20);
    const { counters } = await call('GET /nodes/node-2');
    expect(counters).toMatchObject({ published: 0, delivered: 1 });
    for (const name of ['messagesSent', 'messagesReceived', 'bytesSent']) expect(counters[name]).toBeGreaterThan(0);
  });

  test("'current' begins with how things stand", async () => {
    const { call, events } = await served();
    await call('POST /nodes/node-3/crash');
    await call('POST /partition', { nodes: ['node-1'] });
    const [plain, current] = [await events(), await events('current=true')];
    await call('POST /nodes/node-2/crash');
    const words = (heard) => heard.map(({ action, current }) => (current ? `(${action})` : action)).join(' ');
    await eventually(() => expect(words(plain)).toBe('disconnect crash'));
    await eventually(() =>
      expect(words(current)).toBe('(start) (start) (crash) (connect) (partition) disconnect crash'),
    );
  });

  test('messages come only when asked for, all or by name', async () => {
    const { call, events } = await served();
    const [usual, all, none] = [await events(), await events('filter=message'), await events('filter=message:other')];
    await call('POST /nodes/node-1/publish');
    await eventually(() => expect(all.length).toBeGreaterThan(1));
    const named = await events(`filter=message:${all[0].name}`);
    await call('POST /nodes/node-1/publish');
    await eventually(() => expect(named[0]).toMatchObject({ type: 'message', name: all[0].name, from: all[0].from }));
    expect([none, usual.filter(({ type }) => type !== 'broadcast')]).toEqual([[], []]);
  });
});

describe('time and faults', () => {
  test('a pause holds a broadcast back, though orders still work', async () => {
    const { call, events } = await served();
    await call('POST /clock', { paused: true });
    await call('POST /nodes/node-1/conn/node-3');
    const heard = await events('filter=broadcast,status');
    await call('POST /nodes/node-1/publish');
    await eventually(() => expect(heard.filter(({ type }) => type === 'status').length).toBeGreaterThan(7));
    const { at } = heard.find(({ action }) => action === 'publish');
    expect([heard.at(-1).at, deliveries(heard)]).toEqual([at, []]);
    await call('POST /clock', { paused: false });
    await eventually(() => expect(deliveries(heard)).toHaveLength(2));
  });

  test('virtual time never outruns the speed that is set', async () => {
    const { call } = await served();
    const began = performance.now();
    const { at } = await call('POST /clock', { speed: 200 });
    await eventually(async () => expect((await call('GET /')).at).toBeGreaterThan(at + 60_000));
    expect(performance.now() - began).toBeGreaterThan(60_000 / 200 / 2);
  });

  test('a partition stops a broadcast and in time ends links, which a heal brings back', async () => {
    const { call, events, refusal } = await served({ nodes: 4 });
    const heard = await events();
    await call('POST /clock', { speed: 1000 });
    expect(await call('POST /partition', { nodes: ['node-1', 'node-2'] })).toMatchObject({ partitioned: true });
    await call('POST /nodes/node-1/publish');
    await eventually(async () => expect((await call('GET /')).links).toBe(2));
    await call('POST /nodes', { name: 'late' });
    expect(await refusal('POST /nodes/late/conn/node-1')).toMatch(/^504 TIMEOUT/);
    expect(deliveries(heard)).toHaveLength(1);
    expect(await call('POST /heal')).toMatchObject({ partitioned: false, links: 3 });
  });

  test('the mocker takes nodes down in turn, and leaves all running when it stops', async () => {
    const { call, events } = await served({ topology: 'ring' });
    expect(await call('GET /mocker')).toEqual({ modes: ['random', 'turns'], running: null });
    const heard = await events('filter=node');
    await call('POST /clock', { speed: 100 });
    await call('POST /mocker/start', { mode: 'turns', interval: 2000, crash: true });
    expect((await call('GET /mocker')).running).toEqual({ mode: 'turns', interval: 2000, downtime: 1000, crash: true });
    await eventually(() => expect(heard.length).toBeGreaterThan(3));
    const words = heard.slice(0, 3).map(({ action, node }) => `${action} ${node.name}`);
    expect(words).toEqual(['crash node-1', 'start node-1', 'crash node-2']);
    expect(await call('POST /mocker/stop')).toMatchObject({ mocker: null, running: 3, links: 3 });
  });
});

test('a node may be crashed while the mocker is starting it', async () => {
  let starts = 0;
  class Slow {
    private readonly clock = inject(Clock);
    async ready() {
      if (++starts === 2) await this.clock.sleep(1e9);
    }
  }
  const { call, service } = await served({ nodes: 1, plugins: [Slow] });
  await call('POST /mocker/start', { mode: 'turns', interval: 20 });
  await eventually(() => expect(starts).toBe(2));
  await call('POST /nodes/node-1/crash');
  await Promise.race([call('POST /mocker/stop'), service.failed]);
  expect(await call('POST /start')).toMatchObject({ running: 1 });
});

describe('snapshots', () => {
  test("one replaces another service's network, with its plugins' states and choices", async () => {
    const first = await served({ plugins: [Counter] });
    await first.call('POST /nodes', { name: 'bare', plugins: [] });
    await first.call('POST /nodes/bare/stop');
    const second = await served({ nodes: 5, plugins: [Counter], seed: 2 });
    expect(await second.call('POST /snapshot', await first.call('GET /snapshot'))).toMatchObject({
      nodes: 4,
      links: 2,
    });
    const outline = async ({ call }) => (await call('GET /nodes')).map(({ addresses, ...rest }) => rest);
    expect(await outline(second)).toEqual(await outline(first));
    expect((await second.call('GET /snapshot')).nodes[0].plugins.Counter).toEqual({ starts: 2, restored: 1 });
  });

  test('they pass between the service and simulate()', async () => {
    const { call, peersOf } = await served();
    const saved = await call('GET /snapshot');
    const grown = await simulate(async (sim) => {
      const [first] = await sim.load(saved);
      await (await sim.add()).connect(first.addresses);
      return sim.snapshot();
    });
    await call('POST /snapshot', grown);
    expect(await peersOf('node-1')).toEqual(['node-2', 'node-4']);
  });

  test('one that cannot be loaded costs nothing', async () => {
    const { call, refusal } = await served();
    const before = await call('GET /nodes');
    const snapshot = await call('GET /snapshot');
    const withNode = (changes) => ({ ...snapshot, links: [], nodes: [{ ...snapshot.nodes[0], ...changes }] });
    expect(await refusal('POST /snapshot', { ...snapshot, version: 2 })).toMatch(/^400 FORMAT_TOO_NEW.*Upgrade/);
    expect(await refusal('POST /snapshot', withNode({ tags: ['plugins:Gone'] }))).toMatch(/no plugin 'Gone'/);
    expect(await refusal('POST /snapshot', withNode({ plugins: { Gone: 1 } }))).toMatch(/^400 BAD_SNAPSHOT.*put back/);
    expect(await call('GET /nodes')).toEqual(before);
    expect(await call('GET /')).toMatchObject({ links: 2 });
  });
});

test('every route has a place in the docs', () => {
  const docs = readFileSync(new URL('../../docs/simulator-service.md', import.meta.url), 'utf8');
  expect(Object.keys(ROUTES).filter((route) => !docs.includes(`| \`${route}\``))).toEqual([]);
});
