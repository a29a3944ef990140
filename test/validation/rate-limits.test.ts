import fc from 'fast-check';
import { configure, createNode, json, message, request, Seams } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Reliable } from 'peerbus/reliable';
import { type Simulation, simulate } from 'peerbus/sim';
import { type RateLimit, Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { Scores } from '../../plugins/validation/scores.js';
import { TokenBuckets } from '../../plugins/validation/token-buckets.js';
import { range } from '../support/world.js';

const Post = message('post', json<number>(), { gossip: true });
const Other = message('other', json<number>());
const Echo = request('echo', json<number>(), json<number>());

async function setUp(sim: Simulation, limit: RateLimit) {
  const node = await sim.add({ plugins: [configure(Validation, { rateLimits: [limit] })] });
  const [a, b] = [await sim.add(), await sim.add()];
  let handled = 0;
  for (const type of [Post, Other]) node.on(type, () => handled++);
  /** How many of `count` messages sent at once get through. */
  const burst = async (sender: typeof a, type: typeof Post, count: number) => {
    const peer = await sender.connect(node.addresses);
    handled = 0;
    for (const n of range(count)) peer.send(type, n);
    await peer.disconnect();
    return handled;
  };
  return { node, a, b, burst, validation: node.get(Validation) };
}

const OPTIONS = { seed: 9, latency: 1, defaults: { logger: false } } as const;

test('a limit counts for one peer and one type, outlasts the link, refills, and costs no points', () =>
  simulate(OPTIONS, async (sim) => {
    const { a, b, burst, validation } = await setUp(sim, { type: Post, perSecond: 0.5, burst: 5 });
    expect([await burst(a, Post, 20), await burst(a, Post, 20)]).toEqual([5, 0]);
    expect([await burst(a, Other, 20), await burst(b, Post, 20)]).toEqual([20, 5]);
    await sim.sleep(6000);
    expect([await burst(a, Post, 20), validation.score(a.id)]).toEqual([3, 0]);
  }));

test('with a penalty, a flood ends in a ban', () =>
  simulate(OPTIONS, async (sim) => {
    const { a, burst, validation } = await setUp(sim, { type: Post, perSecond: 2, penalty: 10 });
    const drops: string[] = [];
    validation.events.on('drop', ({ reason }) => drops.push(reason));
    expect([await burst(a, Post, 13), validation.isBanned(a.id)]).toEqual([2, true]);
    expect(drops).toEqual([...Array(10).fill('rate-limit'), 'banned']);
  }));

test('a limit with no type counts requests and unknown types too, but not replies or the node itself', () =>
  simulate(OPTIONS, async (sim) => {
    const { node, a } = await setUp(sim, { perSecond: 0.01, burst: 2 });
    for (const each of [node, a]) each.on(Echo, (n) => n);
    const peer = await a.connect(node.addresses);
    await peer.send(message('unknown'), 0);
    expect(await peer.request(Echo, 1)).toBe(1);
    await expect(peer.request(Echo, 2)).rejects.toMatchObject({ code: 'REFUSED' });
    expect(await node.peers.get(a.id).request(Echo, 3)).toBe(3);
    const own = { origin: node.id, name: 'post', codec: 'json', bytes: Post.codec.encode(1) };
    for (const _ of range(3)) expect(await node.get(Seams).deliver(own)).toBe('handled');
  }));

test.each(['peer', 'origin'] as const)('a limit by %s with no type counts a carried message once', (by) =>
  simulate(OPTIONS, async (sim) => {
    const plugins = [configure(Broadcast, { mode: 'flood' }), Reliable];
    const [node, sender] = [await sim.add({ plugins }), await sim.add({ plugins })];
    const heard: number[] = [];
    node.on(Post, (n) => heard.push(n));
    await sender.connect(node.addresses);
    await sim.sleep(100);
    node.get(Validation).addRateLimit({ perSecond: 0.01, burst: 6, by });
    await sender.get(Reliable).send(node.id, Post, 0);
    for (const n of range(10)) await sender.get(Broadcast).publish(Post, n + 1);
    await sim.sleep(100);
    expect(heard).toEqual(range(6));
  }),
);

test('a limit by origin follows an author over all forwarders, and spares them', () =>
  simulate(OPTIONS, async (sim) => {
    const { node, a, b, validation } = await setUp(sim, { type: Post, perSecond: 1, by: 'origin', penalty: 5 });
    const [viaA, viaB] = [await node.connect(a.addresses), await node.connect(b.addresses)];
    const carried = { name: 'post', codec: 'json', bytes: Post.codec.encode(1), vouched: true };
    const deliver = (peer: typeof viaA, origin: string) => node.get(Seams).deliver({ ...carried, peer, origin });
    const outcomes = [await deliver(viaA, 'loud'), await deliver(viaB, 'loud'), await deliver(viaB, 'quiet')];
    expect(outcomes).toEqual(['handled', 'refused', 'handled']);
    expect([validation.score('loud'), validation.score(b.id)]).toEqual([5, 0]);
  }));

test.each([{}, { perSecond: 0 }, { perSecond: 1, type: undefined }, { perSecond: 1, type: 'post' }, { rate: 1 }, null])(
  'the rate limit %j is refused at the start',
  async (limit) => {
    const plugins = [configure(Validation, { rateLimits: [limit as never] })];
    await expect(createNode({ plugins })).rejects.toMatchObject({ code: 'BAD_OPTION' });
  },
);

test('no span of time lets more through than the burst and its share, whatever other ids do', () => {
  const steps = fc.array(fc.tuple(fc.nat(300), fc.nat(4)), { minLength: 50, maxLength: 100 });
  const property = fc.property(
    steps,
    fc.integer({ min: 1, max: 9 }),
    fc.integer({ min: 1, max: 5 }),
    (all, rate, burst) => {
      const buckets = new TokenBuckets({ now: () => now }, { burst, perSecond: rate }, 10);
      const passed: number[] = [];
      let [now, minted] = [0, 0];
      for (const [wait, strangers] of all) {
        now += wait;
        for (const _ of range(strangers)) buckets.take(`new ${minted++}`);
        if (buckets.take('watched')) passed.push(now);
      }
      const isOver = (from: number, skipped: number) =>
        passed.slice(skipped).some((to, before) => before + 1 > burst + ((to - from) * rate) / 1000 + 1e-3);
      expect(passed.length).toBeGreaterThanOrEqual(burst);
      expect(passed.some(isOver)).toBe(false);
    },
  );
  fc.assert(property, { seed: 11 });
});

test('a sender at exactly the rate is never refused, and a long silent one is forgotten', () => {
  let now = 0;
  const buckets = new TokenBuckets({ now: () => now }, { burst: 1, perSecond: 3 }, 10);
  const takeAt = (time: number) => {
    now = time;
    return buckets.take('steady');
  };
  expect(range(10_000).every((n) => takeAt((n * 1000) / 3))).toBe(true);
  expect([buckets.take('old'), buckets.take('old')]).toEqual([true, false]);
  for (const n of range(10)) buckets.take(`${n}`);
  expect(buckets.take('old')).toBe(true);
});

test('the table of scores stays within its capacity, and keeps the highest', () => {
  const penalties = fc.array(fc.tuple(fc.nat(60), fc.integer({ min: 1, max: 99 })), { minLength: 1, size: 'large' });
  const property = fc.property(penalties, fc.integer({ min: 2, max: 30 }), (all, capacity) => {
    const scores = new Scores(1000, capacity);
    const held = (now: number) => range(61).map((id) => scores.get(`${id}`, now));
    for (const [now, [id, points]] of all.slice(0, 100).entries()) {
      const highest = Math.max(...held(now));
      scores.add(`${id}`, points, now);
      expect(Math.max(...held(now))).toBeGreaterThanOrEqual(highest);
      expect(held(now).filter(Boolean).length).toBeLessThanOrEqual(capacity);
    }
  });
  fc.assert(property, { seed: 12, numRuns: 40 });
});
