import { configure, type LocalNode, message, type Peer, request, text } from 'peerbus';
import { Peering, type PeeringOptions } from 'peerbus/peering';
import { type Simulation, simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { range } from '../support/world.js';
import { dialRecorder } from './dial-recorder.js';

const addHub = (sim: Simulation, maxPeers: number, options: PeeringOptions = {}) =>
  sim.add({ limits: { maxPeers }, plugins: [configure(Peering, { outboundShare: 0, ...options })] });

/** Those that got in, of nodes that dial one after another. */
async function callers(nodes: LocalNode[], hub: LocalNode) {
  const links: Peer[] = [];
  for (const node of nodes) links.push(await node.connect(hub.addresses));
  return links;
}

async function burst(nodes: LocalNode[], hub: LocalNode) {
  const results = await Promise.allSettled(nodes.map((node) => node.connect(hub.addresses)));
  return results.filter(({ status }) => status === 'fulfilled').length;
}

test('inbound links leave a share of the slots to outbound ones, and the reserved ones to trusted peers', () =>
  simulate({ seed: 1, defaults: { logger: false } }, async (sim) => {
    const friends = await sim.addMany(2);
    const hub = await addHub(sim, 10, { outboundShare: 0.25, trusted: friends.map(({ id }) => id) });
    expect(await burst(await sim.addMany(12), hub)).toBe(6);
    for (const other of await sim.addMany(2)) await hub.connect(other.addresses);
    expect(await burst(friends, hub)).toBe(2);
    await sim.sleep(1000);
    expect(hub.peers.size).toBe(10);
  }));

test('a peer that becomes trusted or static at run time takes a slot, and is then never evicted', () =>
  simulate({ seed: 2, defaults: { logger: false } }, async (sim) => {
    const hub = await addHub(sim, 2);
    for (const other of await sim.addMany(2)) await hub.connect(other.addresses);
    const [friend, fixture, stranger] = await sim.addMany(3);
    await expect(friend.connect(hub.addresses)).rejects.toMatchObject({ cause: { code: 'TOO_MANY_PEERS' } });
    hub.get(Peering).addTrusted(friend.id);
    await friend.connect(hub.addresses);
    hub.get(Peering).addStatic(fixture.addresses[0].replace(`${fixture.id}@`, ''));
    await sim.sleep(5000);
    expect(await burst([stranger], hub)).toBe(0);
    expect([...hub.peers.keys()]).toEqual([friend.id, fixture.id]);

    hub.get(Peering).removeTrusted(friend.id);
    expect(await burst([stranger], hub)).toBe(1);
  }));

test('a full node evicts the unheld link first, then the worst rated, the most crowded and the quietest', () =>
  simulate({ seed: 3, defaults: { logger: false } }, async (sim) => {
    const Chat = message('chat', text());
    const hub = await addHub(sim, 6);
    const [unheld, disliked, quiet, useful] = await sim.addMany(4);
    const twins = await sim.addMany(2, (index) => ({ ip: `203.0.113.${index + 1}` }));
    hub.get(Peering).addRating(({ id }) => (id === disliked.id ? -1 : 0));
    hub.get(Peering).addRating(() => JSON.parse('a rating that throws'));
    hub.get(Peering).addRating(async () => 'a rating that is no number');
    await quiet.connect(hub.addresses);
    for (const link of await callers([disliked, useful, ...twins], hub)) await link.send(Chat, 'hello');
    await sim.sleep(11_000);
    await unheld.connect(hub.addresses, { transient: true });
    await sim.sleep(1500);

    const evicted: string[] = [];
    hub.events.on('peerDisconnect', ({ id }, { code }) => code === 'TOO_MANY_PEERS' && evicted.push(id));
    for (const newcomer of await sim.addMany(4)) {
      await (await newcomer.connect(hub.addresses)).send(Chat, 'hello');
      await sim.sleep(11_000);
    }
    expect(evicted).toEqual([unheld.id, disliked.id, twins[1].id, quiet.id]);
  }));

test('callers that have not settled leave a full node in the order that they came', () =>
  simulate({ seed: 3, defaults: { logger: false } }, async (sim) => {
    const hub = await addHub(sim, 4);
    const [regular, ...others] = await sim.addMany(7);
    await regular.connect(hub.addresses);
    await sim.sleep(11_000);
    const evicted: string[] = [];
    hub.events.on('peerDisconnect', ({ id }) => evicted.push(id));
    for (const other of others) {
      await other.connect(hub.addresses);
      await sim.sleep(1200);
    }
    expect(evicted).toEqual(others.slice(0, 3).map(({ id }) => id));
  }));

test('a full seed answers a crowd of strangers, and keeps half of its held peers', () =>
  simulate({ seed: 4, defaults: { logger: false } }, async (sim) => {
    const Ask = request('ask', text(), text());
    const seed = await addHub(sim, 16);
    seed.on(Ask, () => 'answer');
    const regulars = await callers(await sim.addMany(16), seed);
    await sim.sleep(11_000);

    const visit = async (node: LocalNode) => {
      for (const _ of range(100)) {
        const peer = await node.connect(seed.addresses, { transient: true }).catch(() => undefined);
        if (peer) return peer.request(Ask, '');
        await sim.sleep(1000 + sim.random.int(2000));
      }
    };
    const answers = await Promise.all((await sim.addMany(30)).map(visit));
    expect(answers).toEqual(range(30).map(() => 'answer'));
    expect(regulars.filter(({ connected }) => connected)).toHaveLength(8);
  }));

test('allow and deny hold for inbound links, and forbidden addresses are never dialed', () =>
  simulate({ seed: 5, defaults: { logger: false } }, async (sim) => {
    const ips = ['203.0.113.1', '203.0.113.200', '198.51.100.1'];
    const others = await sim.addMany(3, (index) => ({ ip: ips[index] }));
    const { Recorder, dials } = dialRecorder();
    const lists = { allow: '203.0.113.0/24', deny: '203.0.113.128/25' };
    const node = await sim.add({ plugins: [configure(Peering, lists), Recorder] });
    node.get(Peering).addSource('all', () => others.map(({ addresses }) => addresses));
    await sim.sleep(60_000);
    expect(dials.map(({ host }) => host)).toEqual([ips[0]]);
    expect(await burst(others, node)).toBe(1);
    expect([...node.peers.keys()]).toEqual([others[0].id]);

    sim.alias('denied.example', others[1]);
    const named = others[1].addresses[0].replace(ips[1], 'denied.example');
    await expect(node.connect(named)).rejects.toMatchObject({ code: 'REFUSED' });
  }));
