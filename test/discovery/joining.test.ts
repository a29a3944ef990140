import { configure, createNode, message, parseAddress, text } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { Peering } from 'peerbus/peering';
import { expect, test } from 'vitest';
import { dialRecorder } from '../peering/dial-recorder.js';
import { behaviour, recordingLogger } from '../support/world.js';
import { anonymous, idsOf, joined, known, network, quietly, reach, through } from './overlay.js';

behaviour('a node that has joined knows the others, has peers to broadcast to, and logs nothing', async (world) => {
  const { logger, matching } = recordingLogger();
  const seed = await world.add({ logger, plugins: [Discovery] });
  await joined(seed);
  const second = await world.add({ logger, ...through(seed.addresses) });
  await joined(second);
  const third = await world.add({ logger, ...through(` ${anonymous(seed)} ,, `) });
  await joined(third);
  expect(known(third)).toEqual(idsOf([seed, second]));
  expect(idsOf((await third.broadcast(message('chat', text()), 'hello')).sent)).toEqual(idsOf([seed, second]));
  expect(matching(/^(warn|error)/)).toEqual([]);
});

test('nodes that join at one moment through a seed with few slots form one network', () =>
  quietly(1, async (sim) => {
    const small = { plugins: [configure(Kademlia, { k: 4, paths: 2 }), configure(Peering, { target: 4 })] };
    const seed = await sim.add({ limits: { maxPeers: 8, maxPending: 4 }, plugins: [Discovery, ...small.plugins] });
    const nodes = await sim.addMany(24, { plugins: [...through(seed.addresses).plugins, ...small.plugins] });
    await Promise.all(nodes.map(joined));
    await sim.sleep(40_000);
    expect(reach(sim, seed)).toBe(25);
    expect(nodes.map((node) => node.get(Peering).wanted)).toEqual(nodes.map(() => 0));
    for (const [index, node] of nodes.slice(0, 10).entries()) await node.connect(nodes[23 - index].id);
    await (await sim.add(through(seed.addresses))).get(Discovery).joined({ timeout: 10_000 });
  }));

test('a node that its seed turns away in mid-join has not joined until it has met the others', () =>
  quietly(1, async (sim) => {
    const turnedAway = new Set();
    let busyUntil = 0;
    class Overrun {
      admit = ({ id }) => sim.now() >= busyUntil || !turnedAway.has(id);
      validate({ name, peer }) {
        if (name !== 'kademlia/find' || sim.now() >= busyUntil) return true;
        turnedAway.add(peer.id);
        peer.abort({ code: 'TOO_MANY_PEERS', message: 'Full.' });
        return false;
      }
    }
    const seed = await sim.add({ plugins: [Discovery, Overrun] });
    const member = await sim.add(through(seed.addresses));
    await joined(member);
    await sim.sleep(5000);
    turnedAway.clear();
    busyUntil = sim.now() + 20_000;
    const late = await sim.add(through(seed.addresses));
    await late.get(Discovery).joined({ timeout: 90_000 });
    expect(known(late)).toEqual(idsOf([seed, member]));
  }));

test('a first node has joined at once, also when its only seed is itself', () =>
  quietly(2, async (sim) => {
    const { logger, matching } = recordingLogger();
    let node = await sim.add({ plugins: [Discovery] });
    const port = parseAddress(node.addresses[0]).port;
    sim.alias('seed.example', node);
    for (const seeds of [[], '', ['', ' '], node.addresses, anonymous(node), `sim://seed.example:${port}`]) {
      await sim.stop(node);
      node = await sim.restart(node, { logger, ...through(seeds) });
      await node.get(Discovery).joined({ timeout: 100 });
    }
    await sim.sleep(60_000);
    expect(matching(/^(warn|error)/)).toEqual([]);
  }));

test('seeds that share one list find each other, and a dead one among them delays nobody', () =>
  quietly(3, async (sim) => {
    const [dead, ...blank] = await sim.addMany(4);
    const list = [dead, ...blank].map(anonymous).join(', ');
    await Promise.all([sim.crash(dead), ...blank.map((node) => sim.stop(node))]);
    const seeds = await Promise.all(blank.map((node) => sim.restart(node, through(list))));
    await Promise.all(seeds.map(joined));
    const node = await sim.add(through(list));
    await node.get(Discovery).joined({ timeout: 2000 });
    expect(known(node)).toEqual(idsOf(seeds));
  }));

test('while no seed answers, the node backs off, says so once, and joins when one comes up', () =>
  quietly(4, async (sim) => {
    const { logger, matching } = recordingLogger();
    const { Recorder, dials } = dialRecorder();
    const seed = await sim.add({ plugins: [Discovery] });
    await sim.stop(seed);
    const node = await sim.add({ logger, plugins: [Recorder, ...through(seed.addresses).plugins] });
    const discovery = node.get(Discovery);
    const patient = discovery.joined();
    await expect(discovery.joined({ timeout: 5000 })).rejects.toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringMatching(/within 5000 ms.*refused/),
    });
    const controller = new AbortController();
    const abandoned = discovery.joined({ signal: controller.signal });
    controller.abort();
    await expect(abandoned).rejects.toMatchObject({ code: 'ABORTED' });
    await expect(discovery.joined({ timeuot: 1 })).rejects.toMatchObject({ code: 'BAD_OPTION' });

    await sim.sleep(3_600_000);
    expect(dials.length).toBeGreaterThan(120);
    expect(dials.length).toBeLessThan(240);
    expect(matching(/^(info|warn|error)/)).toEqual([expect.stringMatching(/No seed has answered.*refused/)]);
    const restartedAt = sim.now();
    await sim.restart(seed);
    await patient;
    expect(sim.now() - restartedAt).toBeLessThan(31_000);
  }));

behaviour('closing the node ends the wait', async (world) => {
  const gone = await world.add();
  const seeds = gone.addresses;
  await gone.close();
  const node = await world.add(through(seeds));
  const waiting = joined(node);
  await node.close();
  await expect(waiting).rejects.toMatchObject({ code: 'NODE_CLOSED' });
  await expect(joined(node)).rejects.toMatchObject({ code: 'NODE_CLOSED' });
});

test('the wait says why a seed that answers is of no use', () =>
  quietly(5, async (sim) => {
    const seeds = [await sim.add({ network: 'other', plugins: [Discovery] }), await sim.add()];
    const node = await sim.add(through([...seeds.flatMap(({ addresses }) => addresses), 'tpc://192.0.2.1:4001']));
    await expect(node.get(Discovery).joined({ timeout: 5000 })).rejects.toThrow(
      /is not on the network.*does not run Kademlia.*No transport serves tpc/,
    );
  }));

test('a seed that is given by host name is followed when the name moves', () =>
  quietly(6, async (sim) => {
    const [old, moved] = await sim.addMany(2, { plugins: [Discovery] });
    sim.alias('seed.example', old);
    await sim.crash(old);
    const node = await sim.add(through(`sim://seed.example:${parseAddress(old.addresses[0]).port}`));
    await sim.sleep(60_000);
    sim.alias('seed.example', moved);
    await joined(node);
    expect(known(node)).toEqual([moved.id]);
  }));

test('a node whose seeds are dead joins through a static peer', () =>
  quietly(7, async (sim) => {
    const nodes = await network(sim, 4);
    const { plugins } = through('sim://192.0.2.1:4001');
    const node = await sim.add({ plugins: [...plugins, configure(Peering, { static: nodes[2].addresses })] });
    await node.get(Discovery).joined({ timeout: 5000 });
    expect(known(node)).toEqual(idsOf(nodes));
  }));

test('a node that cannot be dialed joins too', () =>
  quietly(8, async (sim) => {
    const nodes = await network(sim, 4);
    for (const place of [{ inbound: false }, { listen: [] }]) {
      const node = await sim.add({ ...place, ...through(nodes[0].addresses) });
      await node.get(Discovery).joined({ timeout: 10_000 });
      expect(known(node)).toEqual(idsOf(nodes));
    }
  }));

test.each([
  [{ seed: [] }, 'BAD_OPTION', /Did you mean 'seeds'/],
  [{ seeds: [undefined] }, 'BAD_OPTION', /a string or an array of strings/],
  [{ seeds: ['127.0.0.1:4001', '127.0.0.1'] }, 'BAD_ADDRESS', /'127.0.0.1' is not an address: it has no port/],
  [{ seeds: 'ab'.repeat(32) }, 'BAD_ADDRESS', /is a bare id/],
])('the options %j are refused at start', async (options, code, words) => {
  const starting = createNode({ plugins: [configure(Discovery, options)] });
  await expect(starting).rejects.toMatchObject({ code, message: expect.stringMatching(words) });
});

test("a node whose seed's name led to itself tries that name again", () =>
  quietly(9, async (sim) => {
    const [other, blank] = await sim.addMany(2, { plugins: [Discovery] });
    sim.alias('cluster.example', blank);
    await sim.stop(blank);
    const node = await sim.restart(blank, through('sim://cluster.example:4001'));
    await joined(node);
    sim.alias('cluster.example', other);
    await sim.until(() => node.peers.get(other.id)?.held === true, { timeout: 11_000 });
  }));

test('a seed that is busy is called ever less often, and one that is down every half minute', () =>
  quietly(1, async (sim) => {
    const [full, down] = await sim.addMany(2, { limits: { maxPeers: 0 } });
    await down.close();
    const calls = [];
    for (const seed of [full, down]) {
      const { Recorder, dials } = dialRecorder();
      await sim.add({ plugins: [...through(seed.addresses).plugins, Recorder] });
      calls.push(dials);
    }
    await sim.sleep(30 * 60_000);
    expect(calls[0].length).toBeLessThan(20);
    expect(calls[1].length).toBeGreaterThan(60);
  }));
