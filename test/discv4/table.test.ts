import type { LocalNode } from 'peerbus';
import { configure, inject, Store } from 'peerbus';
import { Discv4 } from 'peerbus/discv4';
import { EnodeIdentity } from 'peerbus/rlpx';
import { expect, test } from 'vitest';
import { add, disc, enodeOf, idOf, inSim, keeping, positionOf, QUIET, scripted, signerOf } from './network.js';

const MINUTE = 60_000;

test('a full bucket keeps those who answer, and gives the place of one who does not to a newcomer', () =>
  inSim(async (sim) => {
    const node = await add(sim, QUIET);
    const members = [];
    for (let key = 1; members.length < 18; key++) {
      if ((positionOf(signerOf(key).id) ^ positionOf(idOf(node))) >> 255n) members.push(await scripted(sim, key));
    }
    const [early, late] = members.splice(16);
    for (const member of members) await member.bond(node);
    const removed: string[] = [];
    disc(node).events.on('remove', (enode) => removed.push(enode));

    await sim.sleep(30_000);
    await early.bond(node);
    expect(disc(node).nodes.sort()).toEqual(members.map(({ enode }) => enode).sort());
    await early.provoke(node, { type: 'findNode', target: new Uint8Array(64) });
    expect(early.got.map((packet) => packet.type === 'neighbours' && packet.nodes.length).sort()).toEqual([12, 4]);

    // The first has just been pinged, so the second is now the oldest.
    members[1].reply = () => undefined;
    await late.bond(node);
    await sim.sleep(3000);
    expect(removed).toEqual([members[1].enode]);
    expect(disc(node).nodes).toContain(late.enode);
  }));

test('one public subnet has two places in a bucket', () =>
  inSim(async (sim) => {
    const node = await add(sim, QUIET);
    for (let key = 1, count = 0; count < 4; key++) {
      if (!((positionOf(signerOf(key).id) ^ positionOf(idOf(node))) >> 255n)) continue;
      await (await scripted(sim, key, { ip: `203.0.113.${++count}` })).bond(node);
    }
    expect(disc(node).nodes).toHaveLength(2);
  }));

test('an entry moves to a new address only once the old one is silent', () =>
  inSim(async (sim) => {
    const [node, old, moved] = [await add(sim, QUIET), await scripted(sim, 1), await scripted(sim, 1)];
    await old.bond(node);
    await moved.bond(node);
    await sim.sleep(15_000);
    expect(disc(node).nodes).toEqual([old.enode]);
    old.reply = () => undefined;
    await moved.bond(node);
    await sim.sleep(3000);
    expect(disc(node).nodes).toEqual([moved.enode]);
  }));

test('a node that has died leaves the table, but an outage here empties nothing', () =>
  inSim(async (sim) => {
    const [node, dead, alive] = [await add(sim), await scripted(sim, 1), await scripted(sim, 2)];
    for (const each of [dead, alive]) await each.bond(node);
    const removed: string[] = [];
    disc(node).events.on('remove', (enode) => removed.push(enode));
    const heal = sim.partition([node]);
    await sim.sleep(5 * MINUTE);
    expect([disc(node).nodes, removed]).toEqual([[], []]);
    dead.reply = () => undefined;
    heal();
    await sim.sleep(4 * MINUTE);
    expect([disc(node).nodes, removed]).toEqual([[alive.enode], [dead.enode]]);
  }));

test('a bootnode that is down is tried again, under a name that is looked up anew, with one warning', () =>
  inSim(async (sim) => {
    const lines: string[] = [];
    await sim.add({ name: 'boot' });
    const node = await add(sim, { bootnodes: `enode://${signerOf(1).id}@boot:30303` }, { logger: keeping(lines) });
    await sim.sleep(10 * MINUTE);
    const boot = await add(sim, {}, { plugins: [configure(EnodeIdentity, { key: '1'.padStart(64, '0') })] });
    sim.alias('boot', boot);
    await sim.until(() => disc(node).nodes.length > 0, { timeout: 70_000 });
    expect(disc(node).nodes).toEqual([enodeOf(boot)]);
    expect(lines).toEqual([expect.stringContaining('No bootnode answers')]);
  }));

test('a node rejoins from its stored list with no bootnode, also after a start with the network down', () =>
  inSim(async (sim) => {
    const [boot, other] = [await add(sim, QUIET), await scripted(sim, 1)];
    let node: LocalNode = await add(sim, { ...QUIET, bootnodes: enodeOf(boot) }, { logger: false });
    await other.bond(node);
    await sim.sleep(5000);
    await sim.stop(boot);
    await sim.crash(node);
    const heal = sim.partition([other.node]);
    node = await sim.restart(node, { plugins: [Discv4] });
    await sim.sleep(10_000);
    await sim.stop(node);
    heal();
    node = await sim.restart(node);
    await sim.sleep(500);
    expect(disc(node).nodes).toEqual([other.enode]);
  }));

test('a damaged stored list costs a warning, and a later format is left alone', () =>
  inSim(async (sim) => {
    const lines: string[] = [];
    let store!: Store;
    class Opened extends Discv4 {
      constructor() {
        super({ listen: [] });
        store = inject(Store);
      }
    }
    const node = await sim.add({ plugins: [Opened], logger: keeping(lines) });
    await store.write(['v1/nodes', 'v1/self', 'v2/nodes'].map((key) => ({ key, value: Uint8Array.of(10, 200) })));
    await sim.restart(node);
    expect(lines).toEqual([expect.stringContaining('saved nodes cannot be read')]);
    expect(await store.get('v2/nodes')).toEqual(Uint8Array.of(10, 200));
  }));
