import { configure, Seams } from 'peerbus';
import { Relay } from 'peerbus/relay';
import { describe, expect, test } from 'vitest';
import { Connect, Reserve } from '../../plugins/relay/wire.js';
import { onSim, range, recordingLogger } from '../support/world.js';
import { addCaller, addHidden, addRelay, Echo, failure, inSim, trio } from './world.js';

describe('a relay', () => {
  test('forwards only to nodes that have reserved', () =>
    onSim(async (world) => {
      const { relay, hidden, caller } = await trio(world);
      const bystander = await addCaller(world);
      await bystander.connect(relay.addresses);
      const address = hidden.addresses[0].replace(hidden.id, bystander.id);
      expect(await failure(caller.connect(address))).toMatch(/DIAL_FAILED.*no reservation/);
    }));

  test('cannot pass one node off as another', () =>
    onSim(async (world) => {
      const { relay, hidden, caller } = await trio(world);
      const impostor = await addHidden(world, relay);
      relay.get(Seams).wrapHandlers((handler, type) => {
        if (type.name !== Connect.name) return handler;
        return (near, ctx) => handler({ ...near, value: { target: impostor.id } }, ctx);
      });
      await expect(caller.connect(hidden.addresses)).rejects.toMatchObject({ code: 'WRONG_PEER' });
      expect(impostor.peers.has(caller.id)).toBe(false);
    }));

  test('serves only whom it allows, and does not tell others who is there', () =>
    onSim(async (world) => {
      const [hiddenKey, callerKey] = ['11', '22'].map((byte) => byte.repeat(32));
      const ids = [];
      for (const key of [hiddenKey, callerKey]) ids.push((await world.add({ key })).id);
      const relay = await addRelay(world, { allow: ids });
      const hidden = await addHidden(world, relay, {}, { key: hiddenKey });
      await (await addCaller(world, { key: callerKey })).connect(hidden.addresses);
      const { logger, matching } = recordingLogger();
      const stranger = await world.add({ logger, plugins: [configure(Relay, { relays: relay.addresses })] });
      await expect(stranger.get(Relay).reserved()).rejects.toMatchObject({ code: 'TIMEOUT' });
      expect(matching(/^warn .*does not serve/).length).toBeGreaterThan(0);
      for (const address of [hidden.addresses[0], hidden.addresses[0].replace(hidden.id, 'ab'.repeat(32))]) {
        expect(await failure(stranger.connect(address))).toMatch(/REFUSED.*does not serve/);
      }
    }));

  test('limits reservations, in all and by IP, and gives a freed place to one that waited', () =>
    onSim(async (world) => {
      const relay = await addRelay(world, { maxReservations: 3, maxReservationsPerIp: 2 });
      const nodes = [];
      for (const last of [1, 1, 1, 2, 3]) {
        nodes.push(
          await world.add({ ip: `192.0.2.${last}`, plugins: [configure(Relay, { relays: relay.addresses })] }),
        );
        await world.sleep(200);
      }
      const counts = () => nodes.map((node) => node.get(Relay).reservations.length);
      expect(counts()).toEqual([1, 1, 0, 1, 0]);
      await nodes[3].close();
      await world.until(() => counts()[4] === 1);
    }));

  test('limits circuits: in all, for a dialer, and for a pair', () =>
    onSim(async (world) => {
      const { relay, hidden, caller } = await trio(world, { maxCircuits: 6, maxCircuitsPerPeer: 5 });
      const [second, third] = [await addHidden(world, relay), await addHidden(world, relay)];
      const toRelay = await caller.connect(relay.addresses);
      for (const _ of range(4)) await toRelay.open(Connect, { target: hidden.id });
      expect(await failure(caller.connect(hidden.addresses))).toMatch(/REFUSED.*enough circuits/);
      await caller.connect(second.addresses);
      expect(await failure(caller.connect(third.addresses))).toMatch(/REFUSED.*maxCircuitsPerPeer/);
      await second.connect(third.addresses);
      expect(await failure(third.connect(hidden.addresses))).toMatch(/REFUSED.*\(maxCircuits\)/);
    }));

  test('cuts a circuit at its limit of bytes or time, and both ends are told', () =>
    inSim(async (sim) => {
      const { hidden, caller, server } = await trio(sim, { maxCircuitBytes: 100_000, maxCircuitDuration: 60_000 });
      const first = await caller.connect(hidden.addresses);
      const back = hidden.peers.get(caller.id);
      await first.request(Echo, new Uint8Array(40_000));
      await expect(first.request(Echo, new Uint8Array(40_000))).rejects.toThrow("the relay's limit");
      expect((await back.closed).code).toBe('CONNECTION_LOST');
      expect(server.stats.bytes).toBeLessThanOrEqual(100_000);
      const start = sim.now();
      await (await caller.connect(hidden.addresses)).closed;
      expect(Math.floor((sim.now() - start) / 1000)).toBe(60);
    }));

  test('ends a reservation that is not renewed, and keeps one that is', () =>
    onSim(async (world) => {
      const { relay, caller, server } = await trio(world, { reservationTtl: 4000 });
      await (await caller.connect(relay.addresses)).request(Reserve, {});
      expect(server.stats.reservations).toBe(2);
      await world.sleep(30_000);
      expect(server.stats.reservations).toBe(1);
    }));

  test('tells where a peer is only if that peer asks too', () =>
    inSim(async (sim) => {
      const { relay, hidden, caller } = await trio(sim);
      const peer = await caller.connect(hidden.addresses);
      expect(await caller.get(Relay).locate(peer)).toBeUndefined();
      const [own, far] = [caller, hidden].map((node) => sim.info(node).ip);
      const asked = [caller.get(Relay).locate(peer), hidden.get(Relay).locate(hidden.peers.get(caller.id))];
      expect(await Promise.all(asked)).toEqual([
        { relay: relay.id, own, peer: far },
        { relay: relay.id, own: far, peer: own },
      ]);
    }));
});
