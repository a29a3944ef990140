import { configure, type LocalNode } from 'peerbus';
import { Peering } from 'peerbus/peering';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { range } from '../support/world.js';
import { dialRecorder } from './dial-recorder.js';

const HOUR = 3_600_000;
const addressesOf = (nodes: LocalNode[]) => nodes.map(({ addresses }) => addresses);
const nowhere = (index: number) => `sim://198.51.100.1:${1 + index}`;

test('the scheduler keeps target peers, replaces those that crash, and does nothing while it has enough', () =>
  simulate({ seed: 1, defaults: { logger: false } }, async (sim) => {
    const others = await sim.addMany(12);
    const { Recorder, dials } = dialRecorder();
    const node = await sim.add({ plugins: [Recorder, configure(Peering, { target: 4 })] });
    let finds = 0;
    node.get(Peering).addSource('list', () => (++finds > 0 ? addressesOf(others) : []));
    await sim.sleep(600_000);
    expect([node.peers.size, dials.length, finds]).toEqual([4, 4, 1]);

    const victims = others.filter(({ id }) => node.peers.has(id)).slice(0, 3);
    for (const victim of victims) await sim.crash(victim);
    await sim.sleep(60_000);
    expect(node.peers.size).toBe(4);
    expect(victims.filter(({ id }) => node.peers.has(id))).toEqual([]);
  }));

test('peers that dial in count towards the target, but only for half of it', () =>
  simulate({ seed: 2, defaults: { logger: false } }, async (sim) => {
    const node = await sim.add({ plugins: [configure(Peering, { target: 6 })] });
    for (const caller of await sim.addMany(10)) await caller.connect(node.addresses);
    const others = await sim.addMany(10);
    node.get(Peering).addSource('list', () => addressesOf(others));
    await sim.sleep(60_000);
    expect([...node.peers.values()].filter(({ direction }) => direction === 'outbound')).toHaveLength(3);
  }));

test('a transient link counts for nothing, and is kept with no dial if it is a candidate', () =>
  simulate({ seed: 3, defaults: { logger: false } }, async (sim) => {
    const { Recorder, dials } = dialRecorder();
    const node = await sim.add({ plugins: [Recorder, configure(Peering, { target: 2 })] });
    const others = await sim.addMany(5);
    for (const { addresses } of others) await node.connect(addresses, { transient: true });
    expect(node.get(Peering).wanted).toBe(2);
    node.get(Peering).addSource('ids', () => others.map(({ id }) => id));
    await sim.sleep(60_000);
    expect([[...node.peers.keys()], dials.length]).toEqual([[others[0].id, others[1].id], 5]);

    node.get(Peering).keep(await node.connect(others[4].addresses, { transient: true }));
    await sim.sleep(60_000);
    expect([...node.peers.keys()]).toEqual([others[1].id, others[4].id]);
  }));

test('the same dead addresses, offered for hours, leave the queue, the history and the rate of dials flat', () =>
  simulate({ seed: 4, timeLimit: 4 * HOUR, defaults: { logger: false } }, async (sim) => {
    const { Recorder, dials } = dialRecorder();
    const node = await sim.add({ plugins: [Recorder, Peering] });
    const peering = node.get(Peering);
    const dead = range(20).map(nowhere);
    const source = peering.addSource('stale', () => dead);
    for (const _ of range(2)) {
      dials.length = 0;
      for (const _ of range(120)) {
        for (const address of dead) source.offer(address);
        expect(peering.stats.queued).toBeLessThanOrEqual(20);
        await sim.sleep(HOUR / 120);
      }
      expect(peering.stats.remembered).toBe(20);
      expect(dials.length).toBeGreaterThan(20 * 10);
      expect(dials.length).toBeLessThan(20 * 24);
    }
  }));

test('a flood of ever new dead addresses is bounded, and does not keep a live candidate waiting', () =>
  simulate({ seed: 5, defaults: { logger: false } }, async (sim) => {
    const { Recorder, dials } = dialRecorder();
    const [live, node] = [await sim.add(), await sim.add({ plugins: [Recorder, Peering] })];
    const peering = node.get(Peering);
    const flood = peering.addSource('flood');
    for (const second of range(80)) {
      for (const index of range(100)) flood.offer(nowhere(second * 100 + index).replace('sim:', 'none:'));
      expect(peering.stats.queued).toBe(64);
      await sim.sleep(1000);
    }
    expect(peering.stats.remembered).toBe(1024);
    expect(dials.length).toBeLessThanOrEqual(16 * 81);
    peering.addSource('honest').offer(live.addresses);
    await sim.until(() => node.peers.has(live.id), { timeout: 2000 });
  }));

test("a false address for an id does not keep the node from that id's owner", () =>
  simulate({ seed: 6, defaults: { logger: false } }, async (sim) => {
    const [owner, bystander, node] = [await sim.add(), await sim.add(), await sim.add({ plugins: [Peering] })];
    const source = node.get(Peering).addSource('rumours');
    source.offer(bystander.addresses[0].replace(bystander.id, owner.id));
    await sim.sleep(2000);
    expect([node.peers.size, source.offer(owner.addresses)]).toEqual([0, true]);
    await sim.until(() => node.peers.has(owner.id), { timeout: 2000 });
  }));

test('a comma in the path of a candidate does not make a second address of it', () =>
  simulate({ seed: 7, defaults: { logger: false } }, async (sim) => {
    const { Recorder, dials } = dialRecorder();
    const node = await sim.add({ plugins: [Recorder, Peering] });
    node.get(Peering).addSource('rumours').offer('sim://198.51.100.1:1/path,sim://10.0.0.1:22');
    await sim.sleep(20_000);
    expect(dials.map(({ host }) => host)).toEqual(['198.51.100.1']);
  }));
