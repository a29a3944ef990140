import { configure, json, message, request, Seams, stream, text } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { Memory } from 'peerbus/memory';
import { Relay, RelayServer } from 'peerbus/relay';
import { Utp } from 'peerbus/utp';
import { Ws } from 'peerbus/websocket';
import { describe, expect, test } from 'vitest';
import { behaviour, errorsOf, onSim, onTcp, range } from '../support/world.js';
import { addCaller, addHidden, addRelay, Echo, inSim, trio } from './world.js';

const Count = message('count', json());
const Upload = stream('upload');

describe('a circuit', () => {
  behaviour('reaches a node that has no listener, and leaves nothing behind', async (world) => {
    const { relay, hidden, caller, server } = await trio(world);
    expect(hidden.addresses).toEqual([expect.stringMatching(`^relay://${hidden.id}@[\\d.:]+/${relay.id}/(tcp|sim)$`)]);
    const peer = await caller.connect(hidden.addresses);
    expect([peer.features.relayed, hidden.peers.get(caller.id).features.relayed]).toEqual([true, true]);
    expect(await peer.request(Echo, Uint8Array.of(7))).toEqual(Uint8Array.of(7));
    expect(server.stats).toMatchObject({ reservations: 1, circuits: 1 });
    await peer.disconnect();
    await world.until(() => server.stats.circuits === 0);
  });

  behaviour('delivers all that was sent before its node closes', async (world) => {
    for (const callerCloses of [true, false]) {
      const { hidden, caller } = await trio(world);
      await caller.connect(hidden.addresses);
      const [from, to] = callerCloses ? [caller, hidden] : [hidden, caller];
      const [peer, got] = [from.peers.get(to.id), []];
      to.on(Count, ([number]) => got.push(number));
      for (const number of range(2000)) peer.send(Count, [number, 'x'.repeat(500)]);
      await from.close();
      expect(got).toEqual(range(2000));
      expect((await peer.closed).drained).toBe(true);
    }
  });

  test('shows the relay only ciphertext', () =>
    onTcp(async (world) => {
      const seen = [];
      const relay = await addRelay(world);
      const hidden = await addHidden(world, relay);
      relay.get(Seams).wrapHandlers((handler, type) => (value, ctx) => {
        if (type.name !== 'relay/connect') return handler(value, ctx);
        const tap = new TransformStream({ transform: (chunk, out) => out.enqueue(seen[seen.push(chunk) - 1]) });
        return handler({ ...value, readable: value.readable.pipeThrough(tap) }, ctx);
      });
      hidden.on(Echo, (value) => value);
      const secret = Buffer.from('a secret '.repeat(1000));
      await (await (await addCaller(world)).connect(hidden.addresses)).request(Echo, secret);
      expect(Buffer.concat(seen).length).toBeGreaterThan(secret.length);
      expect(Buffer.concat(seen).includes('a secret')).toBe(false);
    }));

  test('makes the relay hold little for an end that does not read', () =>
    onSim(async (world) => {
      const { hidden, caller, server } = await trio(world);
      hidden.on(Upload, () => {});
      const writer = (await (await caller.connect(hidden.addresses)).open(Upload)).writable.getWriter();
      for (const _ of range(40)) writer.write(new Uint8Array(1 << 18)).catch(() => {});
      await world.sleep(5000);
      expect(server.stats.bytes).toBeGreaterThan(1 << 17);
      expect(server.stats.bytes).toBeLessThan(1 << 20);
      caller.peers.get(hidden.id).abort();
    }));

  test('carries no type with relay: false, even from a peer that defines it otherwise', () =>
    onSim(async (world) => {
      const { hidden, caller } = await trio(world);
      const Secret = request('secret', text(), text(), { relay: false });
      const errors = errorsOf(hidden);
      hidden.on(Secret, () => 'told');
      const peer = await caller.connect(hidden.addresses);
      await expect(peer.request(Secret, '')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
      await expect(peer.request(request('secret', text(), text()), '')).rejects.toMatchObject({ code: 'REFUSED' });
      expect(errors).toHaveLength(1);
    }));

  test('gives way to a direct path, and never the reverse', () =>
    onSim(async (world) => {
      const { relay, hidden, caller, server } = await trio(world);
      const peer = await caller.connect(hidden.addresses);
      await hidden.get(Seams).move(hidden.peers.get(caller.id), caller.addresses);
      await world.until(() => server.stats.circuits === 0);
      expect(peer.features.relayed).toBe(false);
      await expect(caller.get(Seams).move(peer, hidden.addresses)).rejects.toThrow('never moves to a relay');
      await relay.close();
      await peer.request(Echo, Uint8Array.of(1));
    }));

  test.each(['memory://0', 'ws://127.0.0.1:0/bus', 'utp://127.0.0.1:0'])('works through a relay on %s', (listen) =>
    onTcp(async (world) => {
      const plugins = [Memory, Ws, Utp];
      const relay = await addRelay(world, {}, { listen, plugins });
      const hidden = await addHidden(world, relay, { private: true }, { plugins });
      await (await (await addCaller(world, { plugins })).connect(hidden.addresses)).ping();
    }),
  );
});

describe('an unreachable node', () => {
  test('reserves among its peers, and lets go once it is reachable', () =>
    onSim(async (world) => {
      const relays = [await addRelay(world), await addRelay(world), await addRelay(world)];
      const node = await world.add({ plugins: [Relay] });
      const direct = node.addresses;
      const total = () => relays.reduce((sum, relay) => sum + relay.get(RelayServer).stats.reservations, 0);
      for (const relay of relays) await node.connect(relay.addresses);
      await world.sleep(1000);
      expect([total(), node.addresses.length]).toEqual([2, 3]);
      await relays[0].close();
      await world.sleep(1000);
      expect(node.get(Relay).reservations.map(({ relay }) => relay)).toEqual([relays[1].id, relays[2].id]);
      node.get(Relay).setReachable(true);
      await world.sleep(1000);
      expect([total(), node.addresses]).toEqual([0, direct]);
    }));

  test('comes back to a named relay that restarts', () =>
    inSim(async (sim) => {
      const { relay, hidden, caller } = await trio(sim);
      await sim.crash(relay);
      await sim.until(() => hidden.addresses.length === 0);
      await sim.restart(relay);
      await hidden.get(Relay).reserved();
      expect(await caller.connect(hidden.addresses)).toMatchObject({ id: hidden.id, features: { relayed: true } });
    }));

  test('is found by its id alone at a relay that both use', () =>
    onSim(async (world) => {
      const { relay, hidden } = await trio(world);
      expect((await (await addHidden(world, relay)).connect(hidden.id)).features.relayed).toBe(true);
    }));

  test('finds a relay through Kademlia, and is found there by its id', () =>
    inSim(async (sim) => {
      const seed = await sim.add({ plugins: [Discovery] });
      const joining = configure(Discovery, { seeds: seed.addresses });
      await sim.addMany(12, { plugins: [joining] });
      const relay = await addRelay(sim, {}, { plugins: [joining] });
      const caller = await addCaller(sim, { plugins: [joining] });
      await sim.sleep(30_000);
      // With Kademlia alone it meets only the seed, until it looks for relays.
      const hidden = await sim.add({ inbound: false, plugins: [configure(Relay, { count: 1 }), Kademlia] });
      await hidden.get(Kademlia).add(seed.addresses);
      await hidden.get(Relay).reserved();
      expect(hidden.get(Relay).reservations[0].relay).toBe(relay.id);
      await sim.sleep(15_000);
      expect((await caller.get(Kademlia).closest(hidden.id))[0].id).toBe(hidden.id);
      await caller.peers.get(hidden.id)?.disconnect();
      expect((await caller.connect(hidden.id)).features.relayed).toBe(true);
    }));
});

test('a node that is in no table, behind a relay that the caller has never met, is found by its id', () =>
  inSim(async (sim) => {
    const plugins = [Kademlia];
    const seed = await sim.add({ plugins });
    const [hidden, caller] = [
      await addHidden(sim, await addRelay(sim), {}, { plugins }),
      await addCaller(sim, { plugins }),
    ];
    await hidden.get(Kademlia).add(seed.addresses);
    await sim.sleep(15_000);
    await caller.get(Kademlia).add(seed.addresses);
    for (const node of [seed, caller]) expect(node.get(Kademlia).table.get(hidden.id)).toBeUndefined();
    expect((await caller.connect(hidden.id)).features.relayed).toBe(true);
  }));

test('a relay that has dialed a node through another relay can still carry its circuits', () =>
  onSim(async (world) => {
    const [first, second] = [await addRelay(world), await addRelay(world)];
    const [near, far] = [await addHidden(world, first), await addHidden(world, second)];
    const link = await second.connect(near.addresses);
    expect(link.features.relayed).toBe(true);
    await (await near.connect(far.addresses)).ping();
    expect(link.features.relayed).toBe(false);
  }));

describe('a private node', () => {
  test('takes part in a network, and only its relay ever sees its address', () =>
    inSim(async (sim) => {
      const relay = await addRelay(sim, {}, { plugins: [Discovery] });
      const joining = configure(Discovery, { seeds: relay.addresses });
      const others = [await addRelay(sim, {}, { plugins: [joining] }), await addCaller(sim, { plugins: [joining] })];
      const friend = await addHidden(sim, relay, {}, { plugins: [joining] });
      const shown = [];
      for (const node of [...others, friend]) {
        node.events.on('peerConnect', (peer) => shown.push(peer.endpoint, ...peer.addresses));
      }
      const hidden = await addHidden(sim, relay, { private: true }, { plugins: [joining] });
      hidden.get(Seams).advertise([`sim://${sim.info(hidden).ip}:1`]);
      await sim.sleep(120_000);

      expect((await others[1].connect(hidden.id)).features.relayed).toBe(true);
      expect((await hidden.connect(friend.id)).features.relayed).toBe(true);
      const asked = [friend.get(Relay).locate(friend.peers.get(hidden.id))];
      asked.push(hidden.get(Relay).locate(hidden.peers.get(friend.id)));
      expect(await Promise.all(asked)).toEqual([undefined, undefined]);
      for (const node of [relay, ...others, friend]) {
        shown.push(
          ...node
            .get(Kademlia)
            .table.entries()
            .flatMap(({ addresses }) => addresses),
        );
      }
      expect(shown).toContain(hidden.addresses[0]);
      expect(shown.filter((address) => address.includes(`${sim.info(hidden).ip}:`))).toEqual([]);
    }));

  test('dials nothing but its relay, whatever an address claims', () =>
    inSim(async (sim) => {
      const [relay, other] = [await addRelay(sim), await addRelay(sim)];
      const [friend, stranger] = [await addHidden(sim, relay), await addHidden(sim, other)];
      const hidden = await addHidden(sim, relay, { private: true });
      const decoy = await sim.add();
      let knocks = 0;
      decoy.events.on('handshake', () => knocks++);
      for (const addresses of [decoy.addresses, stranger.addresses]) {
        await expect(hidden.connect(addresses)).rejects.toMatchObject({ code: 'REFUSED' });
      }
      await hidden.peers.get(relay.id).disconnect();
      await hidden.connect(decoy.addresses[0].replace(decoy.id, relay.id)).catch(() => {});
      await hidden.connect(friend.addresses[0].replace(sim.info(relay).ip, sim.info(decoy).ip));
      await sim.sleep(10_000);
      expect([knocks, other.peers.has(hidden.id)]).toEqual([0, false]);
    }));
});

test('bad options and addresses get coded errors', () =>
  onSim(async (world) => {
    const relays = (await addRelay(world)).addresses;
    for (const [options, code] of [
      [{ plugins: [configure(Relay, { private: true })] }, 'BAD_OPTION'],
      [{ plugins: [configure(Relay, { private: true, relays })] }, 'BAD_OPTION'],
      [{ plugins: [configure(Relay, { relays: 'tcp://192.0.2.1:1' })] }, 'BAD_ADDRESS'],
      [{ plugins: [configure(RelayServer, { allow: ['me'] })] }, 'BAD_OPTION'],
      [{ plugins: [Relay], listen: 'relay://192.0.2.1:1' }, 'LISTEN_FAILED'],
    ]) {
      await expect(world.add(options)).rejects.toMatchObject({ code });
    }
    const [caller, id] = [await addCaller(world), 'ab'.repeat(32)];
    for (const rest of ['192.0.2.1:1', `192.0.2.1:1/${id}/relay`, `example.org/${id}/ws`]) {
      await expect(caller.connect(`relay://${id}@${rest}`)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
    }
  }));
