import { configure, inject, LocalNode, message, plugin, protobuf, request } from 'peerbus';
import { price, Quota } from 'peerbus/quota';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { peerbus } from '#proto/quota';
import { node, TSX } from '../support/programs.js';
import { simulator } from '../support/simulator.js';
import { behaviour, pair, range } from '../support/world.js';

const Work = request<number, number>('work');
const Urgent = request<number, number>('urgent', undefined, undefined, { priority: 'high' });
const Batch = request<number[], number>(2000, undefined, undefined, { priority: 'low' });
const Free = request<number, number>('free');
const prices = [price(Work, 25), price(Urgent, 10), price(Batch, { base: 5, perItem: 5, items: (all) => all.length })];

/** A server's plugins. It echoes each number, after `pause`. */
const serving = (options = {}, pause = (_n) => undefined) => [
  configure(Quota, { buffer: 100, recharge: 100, prices, ...options }),
  class {
    constructor() {
      const node = inject(LocalNode);
      for (const type of [Work, Urgent, Free]) node.on(type, async (n) => (await pause(n)) ?? n, { concurrency: 8 });
      node.on(Batch, (all) => all.length);
    }
  },
];
const codeOf = (promise) =>
  promise.then(
    () => 'ok',
    ({ code }) => code,
  );
const { simulated } = simulator({ latency: 10 });

async function connected(sim, plugins = serving()) {
  const { a, b, toB } = await pair(sim, { plugins: [Quota] }, { plugins });
  await sim.sleep(100);
  return { client: a, server: b, peer: toB, quota: a.get(Quota) };
}

behaviour('requests past the buffer wait, leave in order, and are all served', async (world) => {
  const seen = [];
  const { a, toB } = await pair(
    world,
    { plugins: [Quota] },
    { plugins: serving({ recharge: 2000 }, (n) => void seen.push(n)) },
  );
  expect(await Promise.all(range(20).map((n) => a.get(Quota).request(toB, Work, n)))).toEqual(range(20));
  expect([seen, toB.connected]).toEqual([range(20), true]);
});

test.each(range(Number(process.env.PEERBUS_RUNS ?? 3)))(
  'an honest client is never refused, under loss, partitions and crashes of both ends: seed %i',
  (seed) =>
    simulate({ seed, latency: [5, 150], loss: 0.05, defaults: { logger: false } }, async (sim) => {
      const [outcomes, ends] = [{}, new Set()];
      const witness = class {
        peerDisconnect = (_peer, { code }) => ends.add(code);
        validate = ({ name }) =>
          name !== 'urgent' || sim.sleep(sim.random.int(300)).then(() => sim.random.float() > 0.1);
      };
      const slowly = (n) => (n % 7 === 0 ? sim.sleep(sim.random.int(2000)) : undefined);
      const { addresses } = await sim.add({ name: 'server', plugins: [witness, ...serving({}, slowly)] });
      await sim.add({ name: 'client', plugins: [Quota] });

      const ask = async (n) => {
        const client = sim.node('client');
        const peer = await client.connect(addresses);
        const items = sim.random.int(20);
        const [[type, value]] = sim.random.sample(
          [
            [Work, n],
            [Urgent, n],
            [Batch, range(items)],
          ],
          1,
        );
        const controller = new AbortController();
        if (n % 5 === 0)
          sim.sleep(sim.random.int(1000)).then(
            () => controller.abort(),
            () => {},
          );
        const options = { items, timeout: 50 + sim.random.int(2000), signal: controller.signal };
        await client.get(Quota).request(peer, type, value, options);
      };
      let [running, count] = [true, 0];
      const callers = range(6).map(async () => {
        while (running) {
          const code = await codeOf(ask(count++));
          outcomes[code] = (outcomes[code] ?? 0) + 1;
          if (code !== 'ok') await sim.sleep(300);
        }
      });

      const kinds = ['server', 'client', 'abort', 'partition', 'partition', 'partition'];
      for (const fault of sim.random.sample([...kinds, ...kinds], 12)) {
        await sim.sleep(4000 + sim.random.int(6000));
        const [from, to] = sim.random.sample(['client', 'server'], 2);
        if (fault === 'partition') sim.partition(from, to, { oneWay: sim.random.float() < 0.5 });
        else if (fault === 'abort') for (const peer of sim.node(from).peers.values()) peer.abort();
        else await sim.crash(fault, { reset: sim.random.float() < 0.5 });
        await sim.sleep(sim.random.int(fault === 'partition' ? 10_000 : 500));
        sim.heal();
        if (sim.nodes.length < 2) await sim.restart(fault);
      }
      running = false;
      await Promise.all(callers);
      expect(ends).not.toContain('QUOTA_EXCEEDED');
      expect(outcomes.ok).toBeGreaterThan(30);
      expect(outcomes.TIMEOUT).toBeGreaterThan(0);
    }),
);

simulated('requests that a partition delayed past their timeout do not bunch with the next', async (sim) => {
  const { client, server, peer, quota } = await connected(sim);
  sim.partition(client, server);
  const first = range(4).map((n) => codeOf(quota.request(peer, Work, n, { timeout: 500 })));
  const second = range(4).map((n) => codeOf(quota.request(peer, Work, n)));
  await sim.sleep(5000);
  sim.heal();
  expect(await Promise.all([...first, ...second])).toEqual([...Array(4).fill('TIMEOUT'), ...Array(4).fill('ok')]);
});

simulated('a client gets the announced rate, also when handlers are slow', async (sim) => {
  const { peer, quota } = await connected(
    sim,
    serving({}, () => sim.sleep(1500)),
  );
  const start = sim.now();
  await Promise.all(range(44).map((n) => quota.request(peer, Work, n)));
  expect((sim.now() - start - 1500) / 10_000).toBeCloseTo(1, 1);
});

simulated('what was never charged costs nothing', async (sim) => {
  const picky = class {
    validate = (ctx) => !ctx.is(Work) || ctx.read(Work) >= 0;
  };
  const { peer, quota } = await connected(sim, [picky, ...serving({ recharge: 1 })]);
  for (const _ of range(10)) {
    expect(await codeOf(quota.request(peer, Work, () => 'no value'))).toBe('ENCODE_FAILED');
    expect(await codeOf(quota.request(peer, Work, -1))).toBe('REFUSED');
    expect(await codeOf(quota.request(peer, Work, 1, { signal: AbortSignal.abort() }))).toBe('ABORTED');
  }
  await sim.sleep(100);
  expect(quota.delay(peer, Batch, { items: 19 })).toBe(0);
});

simulated('a wait for budget ends by its limit, its signal or the link, and holds up no free type', async (sim) => {
  const { peer, quota } = await connected(sim, serving({ recharge: 1 }));
  await quota.request(peer, Batch, range(19), { items: 19 });
  const controller = new AbortController();
  const options = [{ maxWait: 1000 }, { signal: controller.signal }, {}];
  const waits = options.map((each) => codeOf(quota.request(peer, Work, 1, each)));
  expect(quota.delay(peer, Work)).toBeCloseTo(100_000, -3);
  expect(await quota.request(peer, Free, 7)).toBe(7);
  controller.abort();
  await sim.sleep(2000);
  expect(quota.delay(peer, Work)).toBeCloseTo(48_000, -3);
  await peer.disconnect();
  expect(await Promise.all(waits)).toEqual(['TIMEOUT', 'ABORTED', 'PEER_CLOSED']);
});

simulated('a client that overdraws is dropped, and comes back to an empty budget', async (sim) => {
  let served = 0;
  const { client, server, peer, quota } = await connected(
    sim,
    serving({ recharge: 5 }, () => void served++),
  );
  await Promise.all(range(10).map((n) => codeOf(peer.request(Work, n))));
  expect([await peer.closed, served]).toMatchObject([{ code: 'QUOTA_EXCEEDED', remote: true }, 4]);
  const again = await client.connect(server.addresses);
  const start = sim.now();
  await quota.request(again, Work, 1);
  expect(sim.now() - start).toBeGreaterThan(4500);
});

test.each([
  ['overdraws', () => {}],
  ['cuts its link', (peer) => peer.abort({ code: 'GONE', message: 'Gone.' })],
])('a client that %s gets no work past its budget from requests that were in a slow hook', (_, leave) =>
  simulate({ seed: 1, latency: 10, defaults: { logger: false } }, async (sim) => {
    let served = 0;
    class Slow {
      validate = () => sim.sleep(100).then(() => true);
    }
    const { peer } = await connected(sim, [Slow, ...serving({ recharge: 1 }, () => void served++)]);
    const outcomes = Promise.all(range(50).map((n) => codeOf(peer.request(Work, n))));
    await sim.sleep(50);
    leave(peer);
    await outcomes;
    await sim.sleep(20_000);
    expect(served).toBeLessThanOrEqual(4);
  }),
);

simulated('a priced request that is sent as a one-way message is not served', async (sim) => {
  let served = 0;
  const { peer } = await connected(
    sim,
    serving({}, () => void served++),
  );
  await peer.send(message('work'), 1);
  await peer.request(Work, 2);
  expect(served).toBe(1);
});

simulated('only `maxRemembered` budgets of absent peers are kept', async (sim) => {
  const server = await sim.add({ plugins: serving({ recharge: 1, maxRemembered: 2 }) });
  const clients = await sim.addMany(3, { plugins: [Quota] });
  for (const client of clients) {
    const peer = await client.connect(server.addresses);
    await client.get(Quota).request(peer, Batch, range(19), { items: 19 });
    await peer.disconnect();
  }
  const peers = await Promise.all(clients.map((client) => client.connect(server.addresses)));
  await sim.sleep(100);
  expect(peers.map((peer, n) => clients[n].get(Quota).delay(peer, Work) > 0)).toEqual([false, true, true]);
});

simulated('concurrent callers spread over peers by their rates', async (sim) => {
  const client = await sim.add({ plugins: [Quota] });
  const servers = await sim.addMany(3, (n) => ({ plugins: serving({ recharge: [100, 100, 400][n] }) }));
  const peers = await Promise.all(servers.map((server) => client.connect(server.addresses)));
  await sim.sleep(100);
  const answers = await Promise.all(range(72).map((n) => client.get(Quota).requestSoonest(peers, Work, n)));
  expect(answers.map(({ reply }) => reply)).toEqual(range(72));
  expect(new Set(answers.slice(0, 3).map(({ peer }) => peer)).size).toBe(3);
  expect(peers.map((peer) => answers.filter((answer) => answer.peer === peer).length)).toEqual([14, 14, 44]);
});

simulated('a request that can never fit says how to split it, or goes to a peer that it fits', async (sim) => {
  const { client, peer, quota } = await connected(sim);
  const tooSmall = { code: 'QUOTA_TOO_SMALL', data: { maxItems: 19 } };
  await expect(quota.request(peer, Batch, range(20), { items: 20 })).rejects.toMatchObject(tooSmall);
  await expect(quota.requestSoonest([peer], Batch, range(20), { items: 20 })).rejects.toMatchObject(tooSmall);
  expect(await codeOf(quota.request(peer, Batch, []))).toBe('BAD_OPTION');
  expect(await codeOf(quota.requestSoonest([], Work, 1))).toBe('NO_PEERS');
  expect(quota.termsOf(peer).costs.get(2000)).toEqual({ base: 5, perItem: 5 });

  const unmetered = await client.connect((await sim.add({ plugins: serving().slice(1) })).addresses);
  const served = await quota.requestSoonest([peer, unmetered], Batch, range(20), { items: 20 });
  expect([served.peer.id, served.reply]).toEqual([unmetered.id, 20]);
});

const Terms = message('quota/terms', protobuf(peerbus.quota.Terms), { priority: 'high' });
const Level = request('quota/level', protobuf(peerbus.quota.Barrier), protobuf(peerbus.quota.Report));
const fair = { buffer: 10, recharge: 1, level: 10, prices: [{ name: 'work', base: 10 }] };

test.each([
  ['no recharge', [{ ...fair, recharge: 0 }]],
  ['a level above the buffer', [{ ...fair, level: 11 }]],
  ['a price above the buffer', [{ ...fair, buffer: 9, level: 0 }]],
  ['two prices for a type', [{ ...fair, prices: [...fair.prices, ...fair.prices] }]],
  ['too many prices', [{ ...fair, prices: range(257).map((n) => ({ opcode: 1000 + n })) }]],
  ['terms twice', [fair, fair]],
  ['a report above the buffer', [fair]],
])('a server that announces %s is dropped', (_, announcements) =>
  simulate({ seed: 1, defaults: { logger: false } }, async (sim) => {
    @plugin({ name: 'quota' })
    class Liar {
      peerConnect(peer) {
        for (const terms of announcements) peer.send(Terms, terms);
      }
    }
    const { a, b, toB } = await pair(sim, { plugins: [Quota] }, { plugins: [Liar] });
    if (announcements.length === 1 && announcements[0] === fair) b.on(Level, () => ({ level: 11 }));
    await codeOf(a.get(Quota).request(toB, Work, 1));
    expect((await toB.closed).code).toBe('BAD_TERMS');
  }),
);

simulated('mistakes in prices and options are refused at once', async (sim) => {
  const mistakes = [
    () => price(message('m'), 1),
    () => price(Work, -1),
    () => price(Batch, { perItem: 1 }),
    () => price(request('early', undefined, undefined, { admission: true }), 1),
  ];
  for (const mistake of mistakes) expect(mistake).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
  for (const options of [{ buffer: 24 }, { recharge: 0 }, { prices: [prices[0], prices[0]] }, { prices: [Work] }]) {
    expect(await codeOf(sim.add({ plugins: serving(options) }))).toBe('BAD_OPTION');
  }
});

test('the example runs', async () => {
  const result = await node([...TSX, 'examples/quota.ts']);
  expect(result).toMatchObject({ code: 0, stderr: '' });
  expect(result.stdout).toMatch(/^north served [1-9]\d?\nsouth served [1-9]\d?\n.*: QUOTA_EXCEEDED\n$/);
}, 60_000);
