import { configure, type LocalNode, message, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { type Simulation, simulate } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import {
  addMember,
  afterCrashes,
  CONDITIONS,
  join,
  overhead,
  spread,
  withDroppers,
} from '../../bench/overlay/scenarios.js';
import { dialsOf, join as joinTable } from '../kademlia/network.js';
import { listen, News } from './audience.js';
import { Duty, impostor } from './impostor.js';

const SIZE = 30;

/** A network whose nodes have had the time to pick their links. */
function inNetwork(seed: number, body: (sim: Simulation, nodes: LocalNode[]) => Promise<void>) {
  return simulate({ ...CONDITIONS, seed }, async (sim) => {
    const nodes = await join(sim, SIZE);
    await sim.sleep(3000);
    await body(sim, nodes);
  });
}

// `spread` fails unless everyone gets each message exactly once, within 30 s.
test.each([
  { seed: 1, megabits: 100 },
  { seed: 2, megabits: 100 },
  { seed: 3, megabits: 10 },
])(
  'all get each message once and cheaply, despite droppers and crashes: seed $seed, $megabits Mbit/s',
  ({ seed, megabits }) =>
    simulate({ ...CONDITIONS, seed, bandwidth: megabits * 125_000 }, async (sim) => {
      const nodes = await join(sim, SIZE);
      // They all joined within a second, so the first messages meet tables with gaps.
      expect((await spread(sim, nodes, 10)).all).toBeLessThan(5000);
      const settled = await spread(sim, nodes, 10);
      expect(settled.meanHops).toBeLessThan(Math.log2(SIZE));
      expect(settled.duplicates).toBeLessThan(0.05);
      expect(await overhead(sim, nodes)).toBeLessThan(1.5);
      expect((await withDroppers(sim, nodes, 5)).most).toBeLessThan(5000);
      expect((await afterCrashes(sim, nodes, 5)).most).toBeLessThan(5000);
    }),
);

test('newcomers are part of the network as soon as they can be', () =>
  inNetwork(4, async (sim, nodes) => {
    const listeners = nodes.map(listen);
    /** Publishes, and gives those that do not have it exactly once a second later. */
    const missedBy = async (author: LocalNode, line: string) => {
      await author.get(Broadcast).publish(News, line);
      await sim.sleep(1000);
      const others = listeners.filter(({ node }) => node !== author);
      return others.filter(({ heard }) => heard.filter((each) => each === line).length !== 1).length;
    };
    const arrive = async (options = {}) => {
      const node = await addMember(sim, nodes[0], options);
      listeners.push(listen(node));
      await node.get(Discovery).joined();
      return node;
    };
    expect(await missedBy(await arrive(), 'from one that has just joined')).toBe(0);
    await arrive();
    expect(await missedBy(nodes[7], 'to one that has just joined')).toBe(0);

    for (const options of [{ inbound: false }, { listen: [] }]) {
      const hidden = await arrive(options);
      expect(await missedBy(hidden, `from ${hidden.id}, which is in no table`)).toBe(0);
      await sim.sleep(12_000);
      expect(await missedBy(nodes[9], `to ${hidden.id}, long after`)).toBe(0);
      expect(await missedBy(hidden, `from ${hidden.id}, long after`)).toBe(0);
    }

    const guest = await sim.add({ plugins: [Broadcast] });
    listeners.push(listen(guest));
    await guest.connect(nodes[5].addresses);
    expect(await missedBy(guest, 'from one with an empty table')).toBe(0);
    expect(await missedBy(nodes[11], 'to one with a single link')).toBe(0);
  }));

test('the tree goes round an early copy with no duty, and replaces a delegate that drops messages', () =>
  inNetwork(5, async (sim, [author, ...others]) => {
    const listeners = others.map(listen);
    const early = listeners.slice(0, SIZE / 2);
    const cutter = await impostor(sim, ...early);
    const copy = cutter.write('cut off');
    await cutter.push({ ...copy, duty: Duty.NONE });
    await sim.sleep(100);
    await cutter.push({ ...copy, duty: Duty.ALL }, early[0]);
    await sim.sleep(450);
    expect(listeners.filter(({ heard }) => heard.length !== 1)).toHaveLength(0);
    await sim.stop(cutter.node);

    const Chat = message('chat', text(), { gossip: true });
    const delegates: LocalNode[] = [];
    let pulls = 0;
    for (const node of others) {
      const { events } = node.get(Broadcast);
      events.on('deliver', ({ hops }) => hops === 1 && delegates.push(node));
      events.on('pull', ({ from }) => from === author.id && pulls++);
    }
    const pullsFor = async (line: string) => {
      pulls = 0;
      await author.get(Broadcast).publish(Chat, line);
      await sim.sleep(2000);
      return pulls;
    };
    expect(await pullsFor('before')).toBe(0);
    const table = author.get(Kademlia).table;
    const [highest] = delegates.sort((a, b) => table.heightOf(b.id) - table.heightOf(a.id));
    highest.get(Validation).addCheck(Chat, () => 'ignore');
    expect(await pullsFor('dropped')).toBeGreaterThan(0);
    expect(await pullsFor('after')).toBe(0);
  }));

test('a lost link is replaced by an entry that answers, before any that has failed', () =>
  simulate({ seed: 6, latency: 20, defaults: { logger: false } }, async (sim) => {
    const plugins = [configure(Broadcast, { mode: 'flood' })];
    const nodes = [await joinTable(sim, undefined, {}, { plugins })];
    while (nodes.length < 16) nodes.push(await joinTable(sim, nodes[0], {}, { plugins }));
    const node = await joinTable(sim, nodes[0], {}, { plugins: [configure(Broadcast, { beta: 1 })] });
    await sim.sleep(60_000);

    const kademlia = node.get(Kademlia);
    const bucket = kademlia.table.bucket(255).map(({ id }) => id);
    const delegate = bucket.find((id) => node.peers.get(id)?.held);
    const [survivor, ...dead] = bucket.filter((id) => id !== delegate);
    for (const id of dead) await sim.crash(sim.node(id));
    await sim.until(() => !dead.some((id) => node.peers.has(id)));
    await Promise.allSettled(dead.map((id) => kademlia.connect(id)));
    expect(dead.filter((id) => kademlia.table.isSuspect(id)).length).toBeGreaterThan(3);

    const dials = dialsOf(node);
    await sim.stop(sim.node(delegate));
    await sim.sleep(500);
    expect([node.peers.get(survivor)?.held, dials.length]).toEqual([true, 1]);
  }));

test('trees leave a node alone that has shed their links for being full, and come back to any other', async () => {
  const returns = async (code: string) => {
    let count = 0;
    await inNetwork(9, async (sim, [seed]) => {
      await sim.sleep(30_000);
      seed.events.on('peerConnect', ({ direction }) => direction === 'inbound' && count++);
      for (const peer of seed.peers.values()) if (peer.direction === 'inbound') peer.disconnect({ code, message: '' });
      await sim.sleep(20_000);
    });
    return count;
  };
  expect(await returns('TOO_MANY_PEERS')).toBe(0);
  expect(await returns('CLOSED')).toBeGreaterThan(2);
});
