import { Clock, inject, plugin, Store } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';

@plugin({ name: 'counter' })
class Counter {
  store = inject(Store);
  state: unknown = { count: 0 };
  whenReady: unknown;
  snapshot() {
    return this.state;
  }
  restore(state) {
    this.state = state;
  }
  ready() {
    this.whenReady = this.state;
  }
}

const plugins = [Counter];
const shapeOf = (sim) =>
  sim.nodes.map((node) => ({
    ...sim.info(node),
    addresses: node.addresses,
    network: node.network,
    peers: Object.fromEntries([...node.peers].map(([id, { direction, held }]) => [id, { direction, held }])),
  }));

const saved = simulate({ seed: 1, defaults: { plugins, network: 'saved' } }, async (sim) => {
  const nodes = await sim.addMany(5, (index) => ({ name: `n${index}`, tags: [`t${index % 2}`] }));
  await sim.add({ inbound: false, bandwidth: { up: 1e6, down: Number.POSITIVE_INFINITY } });
  await sim.link('ring');
  for (const [count, node] of nodes.entries()) {
    node.get(Counter).state = { count };
    await node.get(Counter).store.put('key', Uint8Array.of(count, 255));
  }
  await sim.stop('n4');
  await sim.sleep(100_000);
  await nodes[0].connect(nodes[2].addresses, { transient: true });
  return { text: JSON.stringify(await sim.snapshot()), shape: shapeOf(sim), wall: nodes[0].get(Clock).wall() };
});

test('a snapshot brings back nodes, keys, links, stores and the state of plugins', () =>
  simulate({ seed: 2 }, async (sim) => {
    const { text, shape, wall } = await saved;
    const nodes = await sim.load(`\uFEFF${text}\r\n`, { plugins });
    expect([nodes, shapeOf(sim)]).toEqual([sim.nodes, shape]);
    expect(nodes[0].get(Clock).wall()).toBeGreaterThanOrEqual(wall);
    expect(sim.node('n3').get(Counter).whenReady).toEqual({ count: 3 });
    expect({ ...(await sim.snapshot()), time: 0 }).toEqual({ ...JSON.parse(text), time: 0 });
    expect(await (await sim.restart('n4')).get(Counter).store.get('key')).toEqual(Uint8Array.of(4, 255));
  }));

test.each([
  ['cut short', (text) => text.slice(0, 100), /not JSON/],
  ['of something else', () => '{"nodes":[]}', /version must be/],
  ['with a bad key', (text) => text.replace('"key":"', '"key":"z'), /nodes\[0\]\.key must be 64 hex digits\.$/],
  ['with a link to nowhere', (text) => text.replace('"to":1', '"to":4'), /links\[0\]\.to must be/],
])('a snapshot %s is refused, and adds nothing', (_, damage, message) =>
  simulate(async (sim) => {
    const loading = sim.load(damage((await saved).text), { plugins });
    await expect(loading).rejects.toMatchObject({ code: 'BAD_SNAPSHOT', message: expect.stringMatching(message) });
    expect(sim.nodes).toEqual([]);
  }),
);

test('state is never dropped in silence', () =>
  simulate(async (sim) => {
    const node = await sim.add({ plugins });
    for (const lossy of [new Map(), new Date(0), 1n, Number.NaN, Uint8Array.of(1)]) {
      node.get(Counter).state = { deep: [{ lossy }] };
      await expect(sim.snapshot()).rejects.toThrow(
        /snapshot\(\) of counter failed: JSON cannot hold the \w+ at 'lossy'/,
      );
    }
    await expect(sim.load((await saved).text)).rejects.toThrow(/state for 'counter', but n0 has no such plugin/);
  }));
