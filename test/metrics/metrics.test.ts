import { readFileSync } from 'node:fs';
import { configure, type LocalNode, message, request, text } from 'peerbus';
import { Admin } from 'peerbus/admin';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { Metrics } from 'peerbus/metrics';
import { Peering } from 'peerbus/peering';
import { simulate } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { Counter, register } from 'prom-client';
import { expect, test } from 'vitest';
import { onSim, onTcp, pair, range } from '../support/world.js';

const Chat = message('chat', text());
const News = message('news', text(), { gossip: true });
const metered = { plugins: [Metrics] };
const quiet = { seed: 1, defaults: { logger: false } } as const;

/** Each series of the text, without the prefix. */
async function scrape(node: LocalNode) {
  const lines = (await node.get(Metrics).text()).matchAll(/^peerbus_(.*) (\S+)$/gm);
  return Object.fromEntries([...lines].map(([, series, value]) => [series, Number(value)]));
}

test('each node counts its own peers, dials, handshakes, messages and bytes', () =>
  onSim(async (world) => {
    const { a, b, toB } = await pair(world, metered, metered);
    const Echo = request(1001, text(), text());
    b.on(Chat, () => {});
    b.on(Echo, (line) => line + line);
    for (const line of ['one', 'three']) await toB.send(Chat, line);
    await toB.request(Echo, 'ab');
    await expect(a.connect((await world.add({ network: 'other' })).addresses)).rejects.toThrow();

    expect(await scrape(a)).toMatchObject({
      'peers{direction="outbound"}': 1,
      'peers{direction="inbound"}': 0,
      peers_limit: 300,
      'connects_total{direction="outbound"}': 1,
      'dials_total{outcome="ok"}': 1,
      'dials_total{outcome="WRONG_NETWORK"}': 1,
      dial_seconds_count: 1,
      'handshakes_total{direction="outbound",outcome="WRONG_NETWORK"}': 1,
      'messages_total{direction="out",type="chat"}': 2,
      'message_bytes_total{direction="out",type="chat"}': 8,
      'message_bytes_total{direction="in",type="1001"}': 4,
    });
    expect(await scrape(b)).toMatchObject({
      'peers{direction="inbound"}': 1,
      'handshakes_total{direction="inbound",outcome="ok"}': 1,
      'handshake_seconds_count{direction="inbound"}': 1,
      'messages_total{direction="in",type="chat"}': 2,
      'messages_total{direction="out",type="chat"}': 0,
    });
    expect(register.getMetricsAsArray()).toEqual([]);
  }));

test('counters hold across scrapes, and after their peer has gone', () =>
  onSim(async (world) => {
    const { a, toB } = await pair(world, metered);
    await toB.send(Chat, 'x'.repeat(1000));
    await scrape(a);
    await toB.disconnect();
    await toB.closed;
    expect(toB.stats.bytesSent).toBeGreaterThan(1000);
    expect(await scrape(a)).toMatchObject({
      'link_bytes_total{direction="out"}': toB.stats.bytesSent,
      'messages_total{direction="out",type="chat"}': 1,
      'disconnects_total{reason="DISCONNECTED",by="local"}': 1,
    });
  }));

test('round trips and handlers are timed in seconds, an async handler until it settles', () =>
  simulate({ ...quiet, latency: 20 }, async (sim) => {
    const Slow = request('slow');
    const [a, b] = await sim.addMany(2, metered);
    b.on(Slow, () => sim.sleep(300).then(() => null));
    await (await a.connect(b.addresses)).request(Slow, null);
    const series = await scrape(b);
    expect(series['handler_seconds_sum{type="slow"}']).toBeCloseTo(0.3);
    expect(series.rtt_seconds_sum / series.rtt_seconds_count).toBeCloseTo(0.04);
  }));

test('a busy handler is sampled, and its messages are all counted', () =>
  onSim(async (world) => {
    const { b, toB } = await pair(world, {}, metered);
    let handled = 0;
    b.on(Chat, () => handled++);
    for (const _ of range(1370)) toB.send(Chat, '');
    await world.until(() => handled === 1370);
    expect(await scrape(b)).toMatchObject({
      'messages_total{direction="in",type="chat"}': 1370,
      'handler_seconds_count{type="chat"}': 110,
    });
  }));

test('queues and drops are shown, with reasons', () =>
  onSim(async (world) => {
    const { a, b, toB } = await pair(world, { ...metered, limits: { sendBuffer: 2 ** 20 } }, metered);
    b.on(Chat, () => Promise.reject(new Error('broken')));
    for (const _ of range(3)) toB.send(Chat, 'x'.repeat(500_000));
    const during = await scrape(a);
    expect(during['drops_total{direction="out",type="chat",reason="SEND_BUFFER_FULL"}']).toBe(1);
    expect(during.send_queue_bytes).toBeGreaterThan(500_000);
    expect(during.send_queue_max_bytes).toBe(during.send_queue_bytes);
    await toB.disconnect();
    expect(await scrape(a)).toMatchObject({ send_queue_bytes: 0 });
    expect(await scrape(b)).toMatchObject({ 'drops_total{direction="in",type="chat",reason="HANDLER_FAILED"}': 2 });
  }));

test('a peer cannot create label values', () =>
  onSim(async (world) => {
    const { a, b, toB } = await pair(
      world,
      { client: 'theirs/1', plugins: [Broadcast] },
      { plugins: [Metrics, Broadcast] },
    );
    for (const n of range(20)) {
      await toB.send(message(`theirs-${n}`, text()), '');
      await toB.request(request(`theirs-request-${n}`), null).catch(() => {});
      await a
        .get(Broadcast)
        .publish(message(`theirs-gossip-${n}`, text(), { gossip: true }), '', { channel: 'theirs' });
      await a.get(Broadcast).publish(message(`theirs-gossip-${n}`, text(), { gossip: true }), '');
    }
    await toB.disconnect({ code: 'THEIRS', message: 'theirs' });
    await world.until(() => b.peers.size === 0);
    expect(await b.get(Metrics).text()).not.toMatch(new RegExp(`theirs|${a.id.slice(0, 8)}`, 'i'));
    expect(await scrape(b)).toMatchObject({
      'messages_total{direction="in",type="(other)"}': 40,
      'broadcast_delivered_total{type="(other)"}': 20,
      'disconnects_total{reason="(other)",by="remote"}': 1,
    });
  }));

test('types past maxTypes share a label, and odd names are escaped', () =>
  onSim(async (world) => {
    const { a, toB } = await pair(world, { plugins: [configure(Metrics, { maxTypes: 1, labels: { node: 'a' } })] });
    for (const name of ['a"\nb', 'second', 'third']) await toB.send(message(name, text()), '');
    expect(await scrape(a)).toMatchObject({
      'messages_total{direction="out",type="a\\"\\nb",node="a"}': 1,
      'messages_total{direction="out",type="(other)",node="a"}': 2,
    });
  }));

test('the overlay is measured wherever Metrics is listed, and the docs name every metric', () =>
  simulate(quiet, async (sim) => {
    const first = await sim.add({ plugins: [Metrics, Discovery, Broadcast] });
    const others = await sim.addMany(7, {
      plugins: [configure(Discovery, { seeds: first.addresses }), Broadcast, Metrics],
    });
    const nodes = [first, ...others];
    await Promise.all(others.map((node) => node.get(Discovery).joined()));
    await sim.sleep(2000);
    first.get(Validation).addCheck(News, (line) => (line === 'spam' ? 'ignore' : 'accept'));
    first.on(News, () => {});
    first.get(Validation).ban('ab'.repeat(32));
    first.get(Peering).addStatic('cd'.repeat(32));
    await first.get(Kademlia).closest(others[0].id);
    for (const line of ['spam', 'fine']) await others[0].get(Broadcast).publish(News, line);
    await sim.sleep(5000);

    const series = await scrape(first);
    expect(series).toMatchObject({
      kademlia_table_size: 7,
      'broadcast_delivered_total{type="news"}': 1,
      'broadcast_drops_total{reason="refused"}': 1,
      'validation_drops_total{reason="ignore"}': 1,
      validation_bans: 1,
      peering_static_down: 1,
    });
    expect(series['kademlia_lookups_total{outcome="ok"}']).toBeGreaterThan(0);
    expect(series.kademlia_queries_total).toBeGreaterThanOrEqual(7);
    expect(series.kademlia_lookup_seconds_sum).toBeGreaterThan(0);
    expect(await scrape(others[0])).toMatchObject({ 'broadcast_published_total{type="news"}': 2 });
    for (const node of nodes) {
      const { duplicates, pulls } = node.get(Broadcast).stats;
      expect(await scrape(node)).toMatchObject({
        broadcast_duplicates_total: duplicates,
        broadcast_pulls_total: pulls,
      });
    }

    const page = readFileSync(new URL('../../docs/metrics.md', import.meta.url), 'utf8');
    const names = first
      .get(Metrics)
      .registry.getMetricsAsArray()
      .map(({ name }) => name.replace('peerbus_', ''));
    expect(names.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
  }));

test('Admin serves the text, with your own metrics, to a token or if it is public', () =>
  onTcp(async (world) => {
    const admin = configure(Admin, { listen: 0 });
    const node = await world.add({ plugins: [admin, Metrics] });
    new Counter({ name: 'games_total', help: 'Games.', registers: [node.get(Metrics).registry] }).inc(3);
    const url = `${node.get(Admin).endpoints.url}/metrics`;
    expect((await fetch(url)).status).toBe(401);
    const token = await node.get(Admin).token({ namespaces: ['metrics'] });
    const response = await fetch(url, { headers: { authorization: `Bearer ${token}` } });
    expect(response.headers.get('content-type')).toBe('text/plain; version=0.0.4; charset=utf-8');
    expect(await response.text()).toContain('\ngames_total 3\n');
    expect(await node.get(Admin).call('metrics.text')).toContain('\npeerbus_peers_limit 300\n');

    const open = await world.add({ plugins: [configure(Metrics, { public: true }), admin] });
    expect((await fetch(`${open.get(Admin).endpoints.url}/metrics`)).status).toBe(200);
  }));

test.each([{ labels: { type: 'x' } }, { labels: { 'a-b': 'x' } }, { maxTypes: -1 }])('%j is refused', (options) =>
  onSim(async (world) => {
    await expect(world.add({ plugins: [configure(Metrics, options)] })).rejects.toMatchObject({ code: 'BAD_OPTION' });
  }),
);
