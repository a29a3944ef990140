import { Datagrams, json, message, plugin, Seams, text } from 'peerbus';
import { HolePunch } from 'peerbus/punch';
import { Relay, RelayServer } from 'peerbus/relay';
import { Utp } from 'peerbus/utp';
import { expect, test } from 'vitest';
import { Addresses, Begin, Go, Ports } from '../../plugins/punch/wire.js';
import { addCaller, addHidden, addRelay } from '../relay/world.js';
import { simulator } from '../support/simulator.js';
import { behaviour, range } from '../support/world.js';

const Count = message('count', json());
const SEEDS = Number(process.env.PEERBUS_RUNS ?? 3);
const PUNCHING = { plugins: [HolePunch] };
const NATTED = { ...PUNCHING, inbound: false };

const { inSim } = simulator({ seed: 5, latency: [10, 60] });

/** Connects two nodes that share a relay, by id. */
async function meet(world, first, second, options = {}) {
  const relay = await addRelay(world);
  const [a, b] = [await addHidden(world, relay, {}, first), await addHidden(world, relay, {}, second)];
  const peer = await a.connect(b.id, options);
  expect(peer.features.relayed).toBe(true);
  return { relay, a, b, peer, back: b.peers.get(a.id) };
}

/** The raw datagrams that come to a node's uTP, and the handshakes that come to any of its listeners. */
function knocksAt(node) {
  const knocks = [];
  node.get(Utp).onDatagram(() => knocks.push('datagram'));
  node.events.on('handshake', () => knocks.push('handshake'));
  return knocks;
}

test('two nodes behind NATs get a direct path within 5 s, under traffic, over many seeds', async () => {
  for (const seed of range(SEEDS)) {
    const body = async (sim) => {
      const { relay, a, b, peer, back } = await meet(sim, NATTED, NATTED);
      const got = [[], []];
      for (const [index, node] of [a, b].entries()) node.on(Count, (number) => got[index].push(number));
      for (const number of range(200)) {
        for (const each of [peer, back]) each.send(Count, number);
        await sim.sleep(20);
      }
      expect([peer.endpoint, back.endpoint]).toEqual(
        [b, a].map((node) => expect.stringContaining(`utp://${sim.info(node).ip}:`)),
      );
      await sim.until(() => relay.get(RelayServer).stats.circuits === 0);
      await relay.close();
      await peer.disconnect();
      expect(got).toEqual([range(200), range(200)]);
    };
    await inSim(body, { seed, loss: (seed % 3) * 0.02 });
  }
});

test('a plain dial comes first, from whichever end can make it', () =>
  inSim(async (sim) => {
    const open = { ...PUNCHING, listen: 'sim://0.0.0.0:4001', advertise: [] };
    for (const ends of [
      [open, NATTED],
      [NATTED, open],
    ]) {
      const { peer, back } = await meet(sim, ...ends);
      await sim.sleep(2000);
      expect([peer.endpoint, back.endpoint]).toEqual(Array(2).fill(expect.stringMatching(/^sim:/)));
    }
  }));

behaviour('a link becomes direct, and then carries types with relay: false', async (world) => {
  const options = { ...PUNCHING, listen: 'tcp://127.0.0.1:0', advertise: [] };
  const { peer, back } = await meet(world, options, options);
  await world.until(() => !peer.features.relayed);
  const Secret = message('secret', text(), { relay: false });
  const next = back.next(Secret);
  await peer.send(Secret, 'told');
  expect(await next).toBe('told');
});

test('a link that nobody holds is left alone, until somebody does', () =>
  inSim(async (sim) => {
    const { peer, back } = await meet(sim, NATTED, NATTED, { transient: true });
    await sim.sleep(5000);
    expect(peer.features.relayed).toBe(true);
    back.hold();
    await sim.until(() => !peer.features.relayed, { timeout: 3000 });
  }));

test('where nothing gets through, the link stays relayed after three attempts; a later one can succeed', () =>
  inSim(async (sim) => {
    for (const heals of [false, true]) {
      const { a, b, peer } = await meet(sim, NATTED, NATTED);
      let attempts = 0;
      b.events.on('message', ({ name }) => name === Begin.name && attempts++);
      sim.partition([a], [b]);
      await sim.sleep(20_000);
      if (heals) sim.heal();
      await sim.sleep(600_000);
      expect([attempts, peer.connected, peer.features.relayed]).toEqual([3, true, !heals]);
    }
  }));

test('a measured port is punched too, and a failed measurement does no harm', () =>
  inSim(async (sim) => {
    const relay = await addRelay(sim);
    const [a, b] = [await addHidden(sim, relay, {}, NATTED), await addHidden(sim, relay, {}, NATTED)];
    a.get(HolePunch).useEndpoints(() => Promise.reject(new Error('No STUN.')));
    b.get(HolePunch).useEndpoints(async () => [
      { host: '192.0.2.9', port: 5000 },
      { host: sim.info(b).ip, port: 6000 },
    ]);
    const offers = [];
    a.events.on('message', ({ name, kind, bytes }) => {
      if (name === Ports.name && kind === 'reply') offers.push(Ports.reply.codec.decode(bytes).ports);
    });
    const peer = await a.connect(b.id);
    await sim.until(() => !peer.features.relayed, { timeout: 5000 });
    expect(offers).toEqual([[6000, b.get(Utp).endpoints[0].port]]);
  }));

test('a private node never punches, and is never punched', () =>
  inSim(async (sim) => {
    const relay = await addRelay(sim);
    const hidden = await addHidden(sim, relay, { private: true }, PUNCHING);
    const [a, b] = [await addHidden(sim, relay, {}, PUNCHING), await addHidden(sim, relay, {}, PUNCHING)];
    const peers = [await hidden.connect(a.id), await b.connect(hidden.id)];
    const knocks = [a, b].map(knocksAt);
    await sim.sleep(120_000);
    expect(peers.map(({ features }) => features.relayed)).toEqual([true, true]);
    expect([hidden.get(Seams).listening(), ...knocks]).toEqual([[], [], []]);
  }));

/** Announces the protocol, and leaves its messages to the test. */
@plugin({ name: 'punch', version: 1 })
class ByHand {}

/** Leads one attempt with the given claims, and repeats each step. */
async function leadByHand(node, peer, addresses, ports) {
  peer.send(Begin, {});
  await node.get(Relay).locate(peer);
  for (const _ of range(3)) {
    await Promise.all([peer.request(Addresses, { addresses }), peer.request(Ports, { ports })]);
    peer.send(Go, {});
  }
}

test('nothing goes to any IP but the one at which the peer was seen', () =>
  inSim(async (sim) => {
    const hidden = await addHidden(sim, await addRelay(sim), {}, PUNCHING);
    const listening = { listen: ['sim://0.0.0.0:1', 'utp://0.0.0.0:4001'], plugins: [Utp] };
    const bystanders = [await sim.add(listening), await sim.add({ ...listening, ip: '10.0.0.5' })];
    const asker = await addCaller(sim, { listen: 'utp://0.0.0.0:4001', plugins: [ByHand, Utp] });
    const peer = await asker.connect(hidden.addresses);
    const [own, ...others] = [asker, ...bystanders].map(knocksAt);
    await leadByHand(
      asker,
      peer,
      bystanders.flatMap((node) => node.addresses),
      [4001],
    );
    await sim.sleep(10_000);
    expect([own, ...others]).toEqual([['datagram', 'handshake'], [], []]);
  }));

test('an IP that never answers gets few packets, however many links ask', () =>
  inSim(async (sim) => {
    const hidden = await addHidden(sim, await addRelay(sim), {}, PUNCHING);
    const ip = '192.0.2.1';
    const askers = [];
    for (const _ of range(6)) askers.push(await addCaller(sim, { ip, listen: [], plugins: [ByHand] }));
    let packets = 0;
    await (await sim.add({ ip, listen: [] })).get(Datagrams).bind({ host: ip, port: 5000 }, () => packets++);
    const ask = async (asker) => {
      const peer = await asker.connect(hidden.addresses);
      for (const _ of range(4)) {
        await leadByHand(asker, peer, [], [5000, 5000, 53]);
        await sim.sleep(4000);
      }
    };
    await ask(askers[0]);
    expect(packets).toBe(3 * 6);
    await Promise.all(askers.slice(1).map(ask));
    expect(packets).toBe(12 * 6);
  }));

test('a relay that names a bystander gains nothing when the link then becomes direct by another way', () =>
  inSim(async (sim) => {
    const ip = '192.0.2.1';
    let packets = 0;
    await (await sim.add({ ip, listen: [] })).get(Datagrams).bind({ host: ip, port: 5000 }, () => packets++);
    const relay = await addRelay(sim);
    relay.get(Seams).wrapHandlers((handler, { name }) => (name === 'relay/locate' ? () => ({ peer: ip }) : handler));
    const hidden = await addHidden(sim, relay, {}, { ...PUNCHING, listen: 'sim://0.0.0.0:1', advertise: [] });
    const asker = await addCaller(sim, { plugins: [ByHand] });
    for (const _ of range(14)) {
      const peer = await asker.connect(hidden.addresses);
      peer.send(Begin, {});
      await peer.request(Ports, { ports: [5000] });
      await asker.get(Seams).move(peer, `sim://${sim.info(hidden).ip}:1`);
      await peer.disconnect();
    }
    expect(packets).toBe(12);
  }));

test('attempts that lead to the peer do not use up the allowance', () =>
  inSim(async (sim) => {
    const { a, b } = await meet(sim, NATTED, NATTED);
    for (const _ of range(14)) {
      const peer = await a.connect(b.addresses);
      expect(peer.features.relayed).toBe(true);
      await sim.until(() => !peer.features.relayed, { timeout: 3000 });
      await peer.disconnect();
    }
    expect(sim.now()).toBeLessThan(60_000);
  }));
