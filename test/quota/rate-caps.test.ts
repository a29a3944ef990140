import { bytes, configure, inject, json, message, request, Seams, stream } from 'peerbus';
import { RateCaps } from 'peerbus/quota';
import { describe, expect } from 'vitest';
import { simulator } from '../support/simulator.js';
import { behaviour, pair, range } from '../support/world.js';

const Data = message('data', bytes());
const Bulk = message('bulk', bytes(), { priority: 'low' });
const Alarm = message('alarm', bytes(), { priority: 'high' });
const Get = request('get', json<number>(), bytes(), { timeout: 600_000 });
const GetNow = request('get now', json<number>(), bytes(), { priority: 'high' });
const Pour = stream('pour', json<number>());

const RATE = 100_000;
const capped = (options) => ({ plugins: [configure(RateCaps, options)] });
const { simulated } = simulator({ latency: 10 });

function serve(node) {
  for (const type of [Get, GetNow]) node.on(type, (size) => new Uint8Array(size));
  node.on(Pour, ({ value, writable }) => pour(writable, value));
}

async function pour(writable, size) {
  const writer = writable.getWriter();
  await writer.write(new Uint8Array(size));
  await writer.close();
}

async function drink(peer, size) {
  let total = 0;
  for await (const chunk of (await peer.open(Pour, size)).readable) total += chunk.length;
  expect(total).toBe(size);
}

/** Ways in which 1 MB gets from `a` to `b`. */
const WAYS = {
  messages: async ({ b, toB }, world) => {
    let count = 0;
    b.on(Data, () => count++);
    for (const _ of range(100)) await toB.send(Data, new Uint8Array(10_000));
    await world.until(() => count === 100);
  },
  replies: ({ toA }) => Promise.all(range(4).map(() => toA.request(Get, 250_000))),
  'a stream': ({ toA }) => drink(toA, 1_000_000),
  'streams that each fit a first window': ({ toA }) => Promise.all(range(20).map(() => drink(toA, 50_000))),
};

describe.each(['upload', 'uploadPerPeer', 'download', 'downloadPerPeer'])('%s', (option) => {
  const ends = (rate, others = {}) => {
    const end = { ...others, ...capped({ [option]: rate }) };
    return option.startsWith('up') ? [end, others] : [others, end];
  };

  for (const [way, move] of Object.entries(WAYS)) {
    simulated(`caps ${way}`, async (sim) => {
      const nodes = await pair(sim, ...ends(RATE));
      serve(nodes.a);
      const start = sim.now();
      await move(nodes, sim);
      expect((sim.now() - start) / 10_000).toBeCloseTo(1, 1);
    });
  }

  simulated('holds up no ping, no high message and no reply to a high request', async (sim) => {
    const { a, b, toA, toB } = await pair(sim, ...ends(2000));
    serve(a);
    toB.send(Data, new Uint8Array(1_000_000));
    toA.request(Get, 1_000_000).catch(() => {});
    await sim.sleep(1000);
    const start = sim.now();
    const alarmed = new Promise((resolve) => b.on(Alarm, resolve));
    toB.send(Alarm, new Uint8Array(100_000));
    await Promise.all([alarmed, toA.request(GetNow, 100_000), toA.ping(), toB.ping()]);
    expect(sim.now() - start).toBeLessThan(30);
  });

  simulated('is not taken for a stall, or for a close that makes no progress', async (sim) => {
    const { b, toB } = await pair(sim, ...ends(20_000, { limits: { stallTimeout: 2000 } }));
    const sizes = [];
    for (const type of [Data, Bulk]) b.on(type, ({ length }) => sizes.push(length));
    await Promise.all([toB.send(Data, new Uint8Array(700_000)), toB.send(Bulk, new Uint8Array(600_000))]);
    await toB.disconnect();
    expect([sizes.sort(), (await toB.closed).drained]).toEqual([[600_000, 700_000], true]);
  });
});

simulated('a download cap slows the sender on the wire, and a peer that stops reading still stalls', async (sim) => {
  const sender = { ...capped({ upload: 10 * RATE }), limits: { stallTimeout: 2000 } };
  const { b, toA, toB } = await pair(sim, sender, capped({ download: RATE }));
  const sent = toB.send(Data, new Uint8Array(3_000_000));
  await sim.sleep(10_000);
  expect(toA.stats.bytesReceived).toBeLessThan(10.2 * RATE + 256 * 1024);
  b.on(Data, (_, ctx) => ctx.exclusive(() => new Promise(() => {})));
  await sent;
  await expect(toB.send(Data, new Uint8Array(3_000_000))).rejects.toMatchObject({ code: 'PEER_STALLED' });
});

for (const direction of ['upload', 'download']) {
  simulated(`peers share a node's ${direction} equally, and get what a modest one leaves`, async (sim) => {
    const hub = await sim.add(capped({ [direction]: RATE }));
    const totals = [0, 0, 0];
    for (const [index, streams] of [1, 8, 0].entries()) {
      const other = await sim.add();
      await other.connect(hub.addresses);
      const [from, to] = direction === 'upload' ? [hub, other] : [other, hub];
      if (from !== hub || index === 0) serve(from);
      const take = async (size) => {
        for await (const { length } of (await to.peers.get(from.id).open(Pour, size)).readable) totals[index] += length;
      };
      const sip = async () => {
        for (;;) await Promise.all([take(1000), sim.sleep(100)]);
      };
      for (const work of streams > 0 ? range(streams).map(() => take(1_000_000)) : [sip()]) work.catch(() => {});
    }
    await sim.sleep(1000);
    totals.fill(0);
    await sim.sleep(10_000);
    for (const [index, share] of [0.45, 0.45, 0.1].entries()) {
      expect(Math.abs(totals[index] / (10 * RATE) - share)).toBeLessThan(0.02);
    }
  });
}

simulated('replies that fill the send buffer under a cap do not shut out high requests', async (sim) => {
  const { a, toA } = await pair(sim, { ...capped({ upload: 2000 }), limits: { sendBuffer: 100_000 } });
  serve(a);
  for (const _ of range(20)) toA.request(Get, 30_000).catch(() => {});
  await sim.sleep(1000);
  expect(await toA.request(GetNow, 10, { timeout: 30 })).toHaveLength(10);
});

simulated('what has arrived under a download cap is not lost when the link ends', async (sim) => {
  const { a, toA, toB } = await pair(sim, {}, capped({ download: 1024 }));
  serve(a);
  const arrived = Promise.all([toA.request(Get, 100_000), drink(toA, 100_000)]);
  await sim.sleep(1000);
  toB.abort();
  expect((await arrived)[0].length).toBe(100_000);
});

simulated('a message that a download cap held back does not appear after this end has left', async (sim) => {
  const { b, toA, toB } = await pair(sim, {}, capped({ download: 1024 }));
  toB.send(Data, new Uint8Array(100_000));
  await sim.sleep(1000);
  const seen = [];
  b.events.on('message', ({ name }) => seen.push(name));
  toA.abort();
  await sim.sleep(2000);
  expect(seen).toEqual([]);
});

behaviour('capped bytes arrive whole', async (world) => {
  const { b, toB } = await pair(world, capped({ upload: 2_000_000 }), capped({ downloadPerPeer: 1_000_000 }));
  const data = Buffer.alloc(400_000, 'a pattern');
  const arrived = new Promise((resolve) => b.on(Data, resolve));
  await toB.send(Data, data);
  expect(data.equals(await arrived)).toBe(true);
});

simulated('with no cap, the link is left for another pacer, and it takes only one', async (sim) => {
  const outcomes = [];
  class Own {
    seams = inject(Seams);
    peerConnect = (peer) => outcomes.push(this.seams.pace(peer, {}), this.seams.pace(peer, {}));
  }
  await pair(sim, { plugins: [RateCaps, Own] });
  expect(outcomes).toEqual([true, false]);
  await expect(sim.add(capped({ upload: 10 }))).rejects.toMatchObject({ code: 'BAD_OPTION' });
});
