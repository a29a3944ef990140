import { readFileSync } from 'node:fs';
import { binary, configure, createNode, json, type LocalNode, message, msgpack, request, text } from 'peerbus';
import { Admin, RpcRegistry } from 'peerbus/admin';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Peering } from 'peerbus/peering';
import { type Simulation, simulate } from 'peerbus/sim';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { inbox } from './nodes.js';

const STRANGER = 'ab'.repeat(32);
const call = (node: LocalNode, method: string, params?) => node.get(Admin).call(method, params);
const onSim = (body: (sim: Simulation) => Promise<void>) => simulate({ seed: 1, defaults: { logger: false } }, body);

async function watch(node: LocalNode, name: string, params = {}) {
  const seen = inbox<object>();
  return { ...seen, stop: await node.get(Admin).subscribe(name, params, seen.push) };
}

/** Three nodes in a line, so that the middle one must forward. */
async function line(sim: Simulation) {
  const nodes = await sim.addMany(3, { plugins: [Admin, configure(Broadcast, { mode: 'flood' })] });
  await sim.link('chain', nodes);
  return nodes;
}

describe('node', () => {
  test('info, peers, ping, connect and disconnect', () =>
    onSim(async (sim) => {
      const [a, b] = [await sim.add({ plugins: [Admin] }), await sim.add({ client: 'b/1' })];
      const { rtt, ...pinged } = await call(a, 'node.ping', { address: b.addresses[0] });
      expect(pinged).toEqual({ id: b.id, address: b.addresses[0], client: 'b/1' });
      expect(rtt).toBeGreaterThan(0);
      await sim.until(() => a.peers.size === 0);

      expect(await call(a, 'node.connect', [b.addresses])).toMatchObject({ id: b.id, held: true });
      expect(await call(a, 'node.peers')).toMatchObject([{ id: b.id, direction: 'outbound', stats: { dropped: 0 } }]);
      const info = await call(a, 'node.info');
      expect(info).toMatchObject({ id: a.id, network: 'default', addresses: a.addresses, peers: 1 });
      expect(info.plugins).toContain('Admin');
      expect(info.uptime).toBeGreaterThan(10_000);

      expect(await call(a, 'node.disconnect', [b.id.toUpperCase()])).toBe(true);
      expect(await call(a, 'node.disconnect', [b.id])).toBe(false);
      await expect(call(a, 'node.disconnect', ['bob'])).rejects.toMatchObject({ code: 'BAD_PARAMS' });
      await expect(call(a, 'node.ping', ['tcp://'])).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
    }));

  test('peer events and message events flow until they are stopped', () =>
    onSim(async (sim) => {
      const [a, b] = [await sim.add({ plugins: [Admin] }), await sim.add()];
      const peers = await watch(a, 'node.peerEvents');
      const [all, chats] = [await watch(a, 'node.messageEvents'), await watch(a, 'node.messageEvents', ['chat'])];
      const peer = await a.connect(b.addresses);
      await peer.send(message('other', text()), '');
      await all.stop();
      await peer.send(message('chat', text()), 'hello');
      await peer.disconnect('Bye');
      expect(await peers.take(2)).toMatchObject([
        { event: 'connect', id: b.id, direction: 'outbound' },
        { event: 'disconnect', id: b.id, reason: { code: 'DISCONNECTED', message: 'Bye', remote: false } },
      ]);
      expect(all.events).toMatchObject([{ type: 'other' }]);
      expect(chats.events).toEqual([{ peer: b.id, direction: 'out', type: 'chat', kind: 'message', size: 5 }]);
    }));
});

describe('the overlay', () => {
  test('static and trusted peers come and go', () =>
    onSim(async (sim) => {
      const [a, b] = [await sim.add({ plugins: [Admin, Peering] }), await sim.add()];
      expect(await call(a, 'peering.addStatic', { address: b.addresses[0] })).toBe(true);
      await call(a, 'peering.addTrusted', [STRANGER]);
      await sim.until(() => a.peers.has(b.id));
      expect(await call(a, 'peering.list')).toMatchObject({ static: [{ id: b.id }], trusted: [STRANGER] });
      expect(await call(a, 'peering.removeStatic', [b.id])).toBe(true);
      expect(await call(a, 'peering.removeTrusted', [STRANGER])).toBe(true);
      expect(await call(a, 'peering.removeTrusted', [STRANGER])).toBe(false);
      expect(await call(a, 'peering.list')).toEqual({ static: [], trusted: [] });
    }));

  test('a ban ends a link, and can be listed and lifted, though only a later plugin brings Validation', () =>
    onSim(async (sim) => {
      const [a, b] = await line(sim);
      await call(a, 'bans.add', { target: b.id, duration: 'forever', reason: 'Spam' });
      expect(await call(a, 'bans.add', ['203.0.113.9', 5000])).toMatchObject({ kind: 'ip', until: expect.any(Number) });
      await sim.until(() => a.peers.size === 0);
      await sim.sleep(5000);
      expect(await call(a, 'bans.list')).toEqual([{ kind: 'id', target: b.id, until: null, reason: 'Spam' }]);
      expect(await call(a, 'bans.remove', [b.id])).toBe(true);
      expect((await a.connect(b.addresses)).connected).toBe(true);
    }));

  test('the routing table, lookups, and values as text and as bytes', () =>
    onSim(async (sim) => {
      const a = await sim.add({ plugins: [Admin, Discovery] });
      const [b, c] = await sim.addMany(2, { plugins: [configure(Discovery, { seeds: a.addresses }), Admin] });
      await sim.sleep(5000);
      expect((await call(a, 'kademlia.table')).map(({ id }) => id).sort()).toEqual([b.id, c.id].sort());
      const [nearest] = await call(b, 'kademlia.lookup', { id: c.id });
      expect(nearest).toMatchObject({ id: c.id, addresses: c.addresses, bucket: expect.any(Number) });

      expect(await call(a, 'kademlia.put', { key: 'k', value: 'héllo', ttl: 60_000 })).toEqual({ copies: 2 });
      await call(b, 'kademlia.put', ['k', new Uint8Array([255, 0])]);
      expect(await call(c, 'kademlia.get', ['k', a.id])).toMatchObject({ value: 'héllo', author: a.id });
      expect(await call(c, 'kademlia.get', ['k', b.id])).toMatchObject({ value: { $bytes: '/wA=' } });
      await sim.sleep(61_000);
      expect(await call(c, 'kademlia.get', { key: 'k', author: a.id })).toBeNull();
    }));

  test.each([
    ['peering.list', [], 'Peering'],
    ['bans.list', [], 'Validation'],
    ['kademlia.table', [], 'Kademlia'],
    ['broadcast.publish', ['news', 'x'], 'Broadcast'],
  ])('%s names the plugin that is missing', async (method, params, name) => {
    await using node = await createNode({ plugins: [Admin] });
    const message = expect.stringContaining(name);
    await expect(call(node, method, params)).rejects.toMatchObject({ code: 'PLUGIN_MISSING', message });
  });
});

describe('a type named by a string', () => {
  test.each([
    [{ text: 'hi' }, 'text', 'hi'],
    [{ text: '' }, 'text', ''],
    [{ json: null }, 'json', null],
    [{ json: { a: [1] } }, 'json', { a: [1] }],
    [{ base64: '/wA=' }, 'bytes', { $bytes: '/wA=' }],
    [{ json: { n: 5n }, codec: 'msgpack' }, 'msgpack', { n: { $bigint: '5' } }],
    [{ base64: 'CAE=', codec: 'protobuf' }, 'protobuf', { $bytes: 'CAE=' }],
  ])('that no node handles reaches every subscriber: %o', (content, codec, value) =>
    onSim(async (sim) => {
      const [a, b, c] = await line(sim);
      const [atA, atB, atC] = await Promise.all([a, b, c].map((node) => watch(node, 'node.messages', ['news'])));
      expect(await call(a, 'broadcast.publish', { type: 'news', ...content })).toMatchObject({ peers: 1 });
      expect(await atC.take(1)).toEqual([{ type: 'news', origin: a.id, from: b.id, codec, value }]);
      expect([...atA.events, ...atB.events]).toMatchObject([{ value }, { value }]);
    }),
  );

  test.each([
    ['move', msgpack(), { text: '{"x":{"$bigint":"1"}}' }, { x: 1n }],
    ['word', msgpack(), { text: 'plain words' }, 'plain words'],
    ['line', text(), { text: '{"x":1}' }, '{"x":1}'],
    ['tagged', json(), { json: { $bytes: 'AA==' } }, { $bytes: 'AA==' }],
    [1001, binary({ id: 'u8' }), { json: { id: 7 } }, { id: 7 }],
    [1002, binary({ id: 'u8' }), { base64: 'Bw==' }, { id: 7 }],
  ])('reaches the typed handlers of %s', (name, codec, content, expected) =>
    onSim(async (sim) => {
      const [a, , c] = await line(sim);
      const values: unknown[] = [];
      for (const node of [a, c]) node.on(message(name, codec, { gossip: true }), (value) => values.push(value));
      const seen = await watch(c, 'node.messages', [String(name)]);
      await call(a, 'broadcast.publish', { type: String(name), ...content, self: false });
      expect(await seen.take(1)).toMatchObject([{ type: name, codec: codec.name }]);
      await sim.sleep(1000);
      expect(values).toEqual([expected]);
    }),
  );

  test.each([
    [{ type: 'move', json: { x: 'one' } }, /does not fit 'move'/],
    [{ type: 'move', text: '{x:1}' }, /begins like JSON/],
    [{ type: 'move', base64: 'AAAA' }, /does not fit 'move'/],
    [{ type: 'move', text: '1', codec: 'text' }, /in json, not text/],
    [{ type: 'sum', text: '1' }, /gossip: true/],
    [{ type: 'news' }, /exactly one of/],
    [{ type: 'news', text: 'a', json: 1 }, /exactly one of/],
    [{ type: 'news', base64: 'not base64!' }, /base64/],
    [{ type: 'news', text: 'a', codec: 'protobuf' }, /does not have the codec/],
  ])('is not published with %j', async (params, problem) => {
    await using node = await createNode({ plugins: [Admin, Broadcast] });
    node.on(message('move', json(z.object({ x: z.number() })), { gossip: true }), () => {});
    node.on(request('sum'), () => 0);
    const refusal = { code: 'BAD_PARAMS', message: expect.stringMatching(problem) };
    await expect(call(node, 'broadcast.publish', params)).rejects.toMatchObject(refusal);
    expect(node.get(Broadcast).stats.published).toBe(0);
  });

  test('a channel is joined for as long as the subscription lasts', () =>
    onSim(async (sim) => {
      const [a, , c] = await line(sim);
      const [any, sport] = [
        await watch(c, 'node.messages', ['news']),
        await watch(c, 'node.messages', ['news', 'sport']),
      ];
      const publish = async (text: string, channel?: string) => {
        await call(a, 'broadcast.publish', { type: 'news', text, channel });
        await sim.sleep(1000);
      };
      await publish('goal', 'sport');
      await publish('plain');
      await sport.stop();
      await publish('late', 'sport');
      expect(sport.events).toMatchObject([{ value: 'goal', channel: 'sport' }]);
      expect(any.events).toMatchObject([{ value: 'goal' }, { value: 'plain' }]);
    }));

  test('a direct type is shown from a peer, and not when a distant author publishes it', () =>
    onSim(async (sim) => {
      const [a, b, c] = await line(sim);
      const Direct = message('direct', text());
      c.on(Direct, () => {});
      const seen = await watch(c, 'node.messages', ['direct']);
      await call(a, 'broadcast.publish', ['direct', 'from afar']);
      await sim.sleep(1000);
      await b.broadcast(Direct, 'from next door');
      expect(await seen.take(1)).toMatchObject([{ origin: b.id, value: 'from next door' }]);
    }));
});

test('the docs name every method, subscription and route', async () => {
  await using node = await createNode({ plugins: [Admin] });
  const page = readFileSync(new URL('../../docs/admin.md', import.meta.url), 'utf8');
  const methods = (await call(node, 'rpc.methods')).map(({ name }) => name);
  const routes = [...node.get(RpcRegistry).entries.routes.values()].map(({ verb, path }) => `${verb} ${path}`);
  expect(methods).toContain('node.info');
  expect([...methods, ...routes].filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});
