import fc from 'fast-check';
import { Clock, inject, LocalNode, message, request, Store, text } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SeededRandom } from '../../src/sim/seeded-random.js';
import { edgesOf } from '../../src/sim/topology.js';
import { pair, range } from '../support/world.js';

const Chat = message('chat', text());
const Stuck = request('stuck', text(), text(), { timeout: 600_000 });

class Diary {
  store = inject(Store);
  node = inject(LocalNode);
  async cleanup() {
    await this.store.put('closed', Uint8Array.of(1));
  }
}

test('a crash says no goodbye and stores nothing more, and a restart has the key, address and store', () =>
  simulate({ seed: 1 }, async (sim) => {
    const { a, b, toA, toB } = await pair(sim, {}, { name: 'b', plugins: [Diary] });
    a.on(Stuck, () => new Promise<string>(() => {}));
    await b.get(Diary).store.put('kept', Uint8Array.of(7));
    const waiting = toA.request(Stuck, '');
    const crashedAt = sim.now();
    await sim.crash(b);
    await expect(waiting).rejects.toMatchObject({ code: 'PEER_CLOSED' });
    expect([sim.nodes, sim.now()]).toEqual([[a], crashedAt]);
    expect(() => sim.node('b')).toThrow(/b is not running/);
    expect((await toB.closed).code).toBe('TIMEOUT');
    await expect(a.connect(b.addresses)).rejects.toMatchObject({ code: 'TIMEOUT' });

    const again = await sim.restart(b);
    expect(again).not.toBe(b);
    expect([again.id, again.addresses, sim.node('b')]).toEqual([b.id, b.addresses, again]);
    const { store } = again.get(Diary);
    expect([await store.get('kept'), await store.get('closed')]).toEqual([Uint8Array.of(7), undefined]);
    expect((await a.connect(b.addresses)).id).toBe(b.id);
  }));

test('peers learn of a crash at once if the host lives, and else from their next packet after the restart', () =>
  simulate({ seed: 1, latency: 10 }, async (sim) => {
    const { a, b, toB } = await pair(sim);
    await sim.crash(b, { reset: true });
    await sim.sleep(10);
    expect(toB.connected).toBe(false);
    await expect(a.connect(b.addresses)).rejects.toMatchObject({ code: 'DIAL_FAILED' });

    const peer = await a.connect((await sim.restart(b)).addresses);
    await sim.sleep(1000);
    await sim.crash(b);
    await sim.restart(b);
    await sim.sleep(1000);
    expect(peer.connected).toBe(true);
    peer.send(Chat, 'still there?');
    await sim.sleep(21);
    expect(peer.connected).toBe(false);
  }));

test('a stop drains and cleans up, and a restart may change options', () =>
  simulate({ seed: 1 }, async (sim) => {
    const { b, toB } = await pair(sim, {}, { plugins: [Diary] });
    const again = await sim.restart(b, { client: 'newer' });
    expect(await toB.closed).toMatchObject({ code: 'NODE_CLOSED' });
    expect([again.client, await again.get(Diary).store.get('closed')]).toEqual(['newer', Uint8Array.of(1)]);
    await again.close();
    expect((await sim.restart(b)).client).toBe('newer');
    await expect(sim.restart(b, { name: 'x' })).rejects.toThrow(/cannot change 'name'/);
  }));

test('a node that fails to start leaves its name free', () =>
  simulate(async (sim) => {
    class Broken {
      startup() {
        throw new Error('no');
      }
    }
    await expect(sim.add({ name: 'a', plugins: [Broken] })).rejects.toMatchObject({ code: 'PLUGIN_FAILED' });
    const node = await sim.add({ name: 'a', tags: ['x'] });
    expect([sim.nodes, sim.tagged('x'), sim.tagged('y')]).toEqual([[node], [node], []]);
    expect((await sim.snapshot()).nodes).toHaveLength(1);
  }));

test.each([
  ['chain', [1, 2, 2, 2, 1]],
  ['ring', [2, 2, 2, 2, 2]],
  ['star', [4, 1, 1, 1, 1]],
  ['full', [4, 4, 4, 4, 4]],
  [{ degree: 2 }, [2, 2, 2, 2, 2]],
])('the topology %o is linked', (topology, degrees) =>
  simulate({ seed: 1 }, async (sim) => {
    await sim.addMany(5);
    await sim.link(topology);
    expect(sim.nodes.map(({ peers }) => peers.size)).toEqual(degrees);
  }),
);

test("a star larger than its centre's maxPending is linked", () =>
  simulate({ seed: 1 }, async (sim) => {
    await sim.link('star', await sim.addMany(100));
    expect(sim.nodes[0].peers.size).toBe(99);
  }));

test('a random topology is connected, has no edge twice, and gives each node its degree', () => {
  const property = fc.property(fc.integer({ min: 3, max: 40 }), fc.integer({ min: 2, max: 45 }), (count, wanted) => {
    const edges = edgesOf({ degree: wanted }, count, new SeededRandom(count, 'test'));
    const neighbours = range(count).map((at) => new Set(edges.filter((edge) => edge.includes(at)).flat()));
    const degree = Math.min(wanted, count - 1);
    const degrees = neighbours.map(({ size }) => size - 1).sort((a, b) => a - b);
    expect(degrees).toEqual(range(count).map((at) => degree - Number(at === 0 && (count * degree) % 2 === 1)));
    expect(edges).toHaveLength(Math.floor((count * degree) / 2));
    const reached = new Set([0]);
    for (const at of reached) for (const next of neighbours[at]) reached.add(next);
    expect(reached.size).toBe(count);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('a random topology has the short paths of a random graph', () => {
  const edges = edgesOf({ degree: 6 }, 600, new SeededRandom(1, 'test'));
  let [reached, hops] = [new Set([0]), 0];
  for (; reached.size < 600; hops++)
    reached = new Set(edges.filter((edge) => edge.some((at) => reached.has(at))).flat());
  expect(hops).toBeLessThan(8);
});

test('churn stops and starts nodes in turn', () =>
  simulate({ seed: 1 }, async (sim) => {
    await sim.addMany(3, (index) => ({ name: 'abc'[index] }));
    const log: string[] = [];
    sim.events.on('node', ({ at, action, node }) => log.push(`${at} ${action} ${sim.info(node).name}`));
    const churn = sim.churn({ mode: 'turns', nodes: ['a', 'b'], interval: 1000, downtime: 400 });
    await sim.sleep(3100);
    await churn.stop();
    await sim.sleep(5000);
    expect(log).toEqual(['1000 stop a', '1400 start a', '2000 stop b', '2400 start b', '3000 stop a', '3100 start a']);
  }));

test('churn crashes nodes at random, at the given rate', () =>
  simulate({ seed: 1 }, async (sim) => {
    await sim.addMany(10);
    const crashed: string[] = [];
    sim.events.on('node', ({ action, node }) => action === 'crash' && crashed.push(node));
    const churn = sim.churn({ interval: 1000, downtime: 3000, crash: true });
    await sim.sleep(200_000);
    await churn.stop();
    expect(crashed.length / 200).toBeCloseTo(1, 0);
    expect([new Set(crashed).size, sim.nodes.length]).toEqual([10, 10]);
  }));

test.each([
  ['is lost with its sender', false, []],
  ['arrives if the host lives on', true, ['held up']],
])('what a partition held up %s', (_, reset, expected) =>
  simulate({ seed: 1 }, async (sim) => {
    const { a, b, toB } = await pair(sim);
    const heard = [];
    b.on(Chat, (line) => heard.push(line));
    sim.partition(a, b);
    toB.send(Chat, 'held up');
    await sim.sleep(1000);
    await sim.crash(a, { reset });
    sim.heal();
    await sim.sleep(1000);
    expect(heard).toEqual(expected);
  }),
);

/** A plugin that counts its runs that have started and are not cleaned up, and takes its time over that. */
function slowToClean() {
  class Resource {
    static open = 0;
    clock = inject(Clock);
    startup() {
      Resource.open++;
    }
    async cleanup() {
      await this.clock.sleep(5000);
      Resource.open--;
    }
  }
  return Resource;
}

test('churn that was never stopped starts no node after the end', async () => {
  const Resource = slowToClean();
  await simulate({ seed: 1 }, async (sim) => {
    await sim.addMany(2, { plugins: [Resource] });
    sim.churn({ mode: 'turns', interval: 1000, downtime: 400, crash: true });
    await sim.sleep(1100);
  });
  expect(Resource.open).toBe(0);
});

test('a node that never finishes starting is cleaned up at the end', async () => {
  const Resource = slowToClean();
  class Hanging {
    startup = () => new Promise(() => {});
  }
  const stuck = simulate({ seed: 1, timeLimit: 100 }, (sim) =>
    Promise.all([sim.add({ plugins: [Resource, Hanging] }), sim.sleep(200)]),
  );
  await expect(stuck).rejects.toMatchObject({ code: 'TIME_LIMIT' });
  expect(Resource.open).toBe(0);
});

test('a crash ends a start that is under way, and the node can start again', () =>
  simulate({ seed: 1 }, async (sim) => {
    class Late {
      clock = inject(Clock);
      startup = () => this.clock.sleep(5000);
    }
    await sim.add({ name: 'a', plugins: [Late] });
    const starting = sim.restart('a').catch(({ code }) => [code, sim.now()]);
    await sim.sleep(1000);
    await sim.crash('a');
    expect(await starting).toEqual(['NODE_CLOSED', 6000]);
    expect(await sim.restart('a')).toBe(sim.node('a'));
  }));

test.each([
  ['add', (sim) => sim.add()],
  ['addMany', (sim) => sim.addMany(2)],
  ['restart', (sim) => sim.restart('a')],
])(
  'a sim.%s that was not awaited leaves the body its own error, and says that the end came first',
  async (_, start) => {
    const unhandled = vi.fn();
    process.on('unhandledRejection', unhandled);
    onTestFinished(() => void process.off('unhandledRejection', unhandled));
    let starting: Promise<unknown>;
    const run = simulate({ seed: 1 }, async (sim) => {
      await sim.crash(await sim.add({ name: 'a' }));
      starting = start(sim);
      starting.connect();
    });
    await expect(run).rejects.toThrow('connect is not a function');
    await new Promise(setImmediate);
    expect(unhandled).not.toHaveBeenCalled();
    await expect(starting).rejects.toThrow('The simulation has ended');
  },
);
