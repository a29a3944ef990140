import { configure, Datagrams, inject, LocalNode, plugin, Seams } from 'peerbus';
import { Admin } from 'peerbus/admin';
import { Kcp } from 'peerbus/kcp';
import { Nat, type NatStatus } from 'peerbus/nat';
import { Relay, RelayServer } from 'peerbus/relay';
import { type SimNodeOptions, type Simulation, simulate } from 'peerbus/sim';
import { Utp } from 'peerbus/utp';
import { expect, test, vi } from 'vitest';
import { decodeBinding, encodeBinding } from '../../plugins/nat/stun.js';
import { DialBack, Observe, Outcome } from '../../plugins/nat/wire.js';
import { range } from '../support/world.js';

const run = (body: (sim: Simulation) => Promise<void>) =>
  simulate({ seed: 1, defaults: { logger: false, plugins: [Nat] } }, body);
const resultsOf = (node: LocalNode) =>
  node.get(Nat).status.addresses.map(({ address, result }) => `${address.split(':')[0]} ${result}`);

async function withPeers(sim: Simulation, options: SimNodeOptions, peers: SimNodeOptions[]) {
  const node = await sim.add(options);
  const others: LocalNode[] = [];
  for (const each of peers) others.push(await sim.add(each));
  await Promise.all(others.map((other) => node.connect(other.addresses[0])));
  await sim.sleep(20_000);
  return { node, nat: node.get(Nat), others };
}

/** Speaks the protocol, and says what it is told to. */
function liar(host: string, outcome: number): SimNodeOptions {
  @plugin({ name: 'nat', version: 1 })
  class Liar {
    constructor() {
      inject(LocalNode).on(Observe, () => ({ host }));
      inject(LocalNode).on(DialBack, () => ({ outcome }));
    }
  }
  return { plugins: [Liar] };
}

test('a node learns that it is public, says so once, and lets its relay go', () =>
  run(async (sim) => {
    const [node, relay] = [await sim.add(), await sim.add({ plugins: [Nat, RelayServer] })];
    const heard: string[] = [];
    node.get(Nat).events.on('reachability', (reachability) => heard.push(reachability));
    expect((await node.get(Nat).check()).reachability).toBe('unknown');
    await node.connect(relay.addresses[0]);
    await sim.sleep(40 * 60_000);
    expect(heard).toEqual(['public']);
    expect(node.get(Nat).status).toMatchObject({ witnesses: 1, relays: [], udp: { behaviour: 'untranslated' } });
    expect(resultsOf(node)).toEqual(['sim confirmed', 'utp confirmed']);
  }));

test('a node that nobody can dial learns that, and is reached through a relay', () =>
  run(async (sim) => {
    const { node, nat, others } = await withPeers(sim, { inbound: false }, [{ plugins: [Nat, RelayServer] }, {}]);
    expect(nat.status).toMatchObject({ reachability: 'private', witnesses: 2, relays: [others[0].id] });
    expect(resultsOf(node)).toEqual(['sim failed', 'utp failed']);
    expect(node.get(Relay).reachable).toBe(false);
    expect((await (await sim.add()).connect(node.addresses)).id).toBe(node.id);
  }));

test('a confirmed address is advertised, and withdrawn when it stops working', () =>
  run(async (sim) => {
    const { node, nat, others } = await withPeers(sim, { ip: '192.0.2.1', advertise: 'tcp://10.0.0.1:1' }, [{}]);
    const outside = () => others[0].peers.get(node.id)?.addresses.filter((address) => address.includes('192.0.2.1'));
    expect(outside()).toHaveLength(2);
    expect(node.addresses.at(-1)).toContain('10.0.0.1:1');
    const heard: string[] = [];
    nat.events.on('reachability', (reachability) => heard.push(reachability));
    await node.peers.get(others[0].id)?.disconnect();
    await node.connect((await sim.add(liar('192.0.2.1', Outcome.FAILED))).addresses);
    await sim.until(() => heard.length > 0);
    expect(heard).toEqual(['partial']);
    expect(node.addresses.map((address) => address.split(':')[0])).toEqual(['utp', 'tcp']);
  }));

test('an interface that has gone is not advertised for having been confirmed', () =>
  run(async (sim) => {
    const { node, nat, others } = await withPeers(sim, { ip: '192.0.2.1' }, [{}]);
    expect(nat.reachability).toBe('public');
    await sim.stop(others[0]);
    const moved = [`sim://${node.id}@10.0.0.2:4001`];
    vi.spyOn(node.get(Seams), 'listening').mockReturnValue(moved);
    const told = new Promise((resolve) => nat.events.on('reachability', resolve));
    node.get(Seams).advertise(moved);
    expect(node.addresses).toEqual(moved);
    expect(await told).toBe('unknown');
  }));

test('each listener is checked, nothing else is opened, and the admin API tells of it', () =>
  run(async (sim) => {
    const node = await sim.add({ listen: 'kcp://0.0.0.0:7400', advertise: [], plugins: [Nat, Kcp, Admin] });
    const heard = new Set<string>();
    await node.get(Admin).subscribe<NatStatus>('nat.statusEvents', {}, ({ reachability }) => heard.add(reachability));
    expect(node.addresses).toEqual([]);
    await node.connect((await sim.add({ plugins: [Nat, Kcp] })).addresses[0]);
    await sim.sleep(10_000);
    expect(resultsOf(node)).toEqual(['kcp confirmed', 'utp confirmed']);
    expect([...heard]).toEqual(['partial']);
    expect(await node.get(Admin).call('nat.status')).toMatchObject({ reachability: 'partial', witnesses: 1 });
  }));

test('one liar among three peers changes nothing, and several keys at one IP address are one peer', () =>
  run(async (sim) => {
    const sybils = range(4).map(() => ({ ...liar('192.0.2.1', Outcome.REACHED), ip: '198.51.100.1' }));
    const closed = await withPeers(sim, { ip: '192.0.2.1', inbound: false }, [...sybils, {}, {}]);
    expect(closed.nat.status).toMatchObject({ reachability: 'private', witnesses: 3 });
    const open = await withPeers(sim, { ip: '192.0.2.2' }, [liar('192.0.2.2', Outcome.FAILED), {}, {}]);
    expect(open.nat.reachability).toBe('public');
  }));

test('a tie between the dial-backs decides nothing', () =>
  run(async (sim) => {
    const { node } = await withPeers(sim, { ip: '192.0.2.1' }, [liar('192.0.2.1', Outcome.FAILED), {}]);
    expect(resultsOf(node)[0]).toBe('sim untested');

    const known = await withPeers(sim, { ip: '192.0.2.2' }, [{}]);
    await known.node.connect((await sim.add(liar('192.0.2.2', Outcome.FAILED))).addresses);
    await sim.sleep(120_000);
    expect(await known.nat.check()).toMatchObject({ reachability: 'public', witnesses: 2 });
  }));

test("one peer's word puts no address in the node's mouth", () =>
  run(async (sim) => {
    const options = { ip: '192.168.1.2', plugins: [configure(Nat, { mapping: false })] };
    for (const host of ['203.0.113.9', '10.0.0.9', 'example.org', '\x1b[2J', '']) {
      const { node, nat } = await withPeers(sim, options, [liar(host, Outcome.REACHED)]);
      expect(nat.reachability).toBe('unknown');
      expect(node.addresses.filter((address) => !address.includes('192.168.1.2'))).toEqual([]);
    }
  }));

test('peers on the same network or at the same IP address are no witnesses', () =>
  run(async (sim) => {
    const { nat } = await withPeers(sim, { ip: '192.0.2.1', inbound: false }, [
      { ip: '192.0.2.1' },
      { ip: '10.0.0.2' },
    ]);
    expect(nat.status).toMatchObject({ reachability: 'unknown', witnesses: 0 });
  }));

test('a dial-back goes only to the IP address of the asker, at a limited rate for all keys there', () =>
  run(async (sim) => {
    const dialed: string[] = [];
    const helper = await sim.add();
    helper.get(Seams).addDoorkeeper({ mayDial: ({ host }) => dialed.push(host) > 0 });
    const ask = async (ip: string, request: object) => {
      const asker = await sim.add({ ip, plugins: [] });
      const peer = await asker.connect(helper.addresses[0]);
      const port = Number(asker.addresses[0].split(':').at(-1));
      return (await peer.request(DialBack, { scheme: 'tcp', port, ...request })).outcome ?? Outcome.DECLINED;
    };
    const bad = [
      { scheme: 'relay' },
      { scheme: 'tcp://203.0.113.9:1/' },
      { scheme: 'utp' },
      { port: 0 },
      { port: 70_000 },
    ];
    for (const request of bad) expect(await ask('192.0.2.1', request)).toBe(Outcome.DECLINED);
    expect(await ask('10.0.0.1', {})).toBe(Outcome.DECLINED);
    expect(dialed).toEqual([]);

    const outcomes = [];
    for (const _ of range(14)) outcomes.push(await ask('192.0.2.2', {}));
    expect(outcomes).toEqual([...Array(12).fill(Outcome.REACHED), Outcome.DECLINED, Outcome.DECLINED]);
    expect(dialed).toEqual(Array(12).fill('192.0.2.2'));
    expect(await ask('192.0.2.3', { port: 9 })).toBe(Outcome.FAILED);
    expect(await ask('192.0.2.3', { scheme: 'kcp' })).toBe(Outcome.DECLINED);
  }));

test("STUN is answered only at a peer's IP address, at a limited rate and size", () =>
  run(async (sim) => {
    const [helper, asker] = [await sim.add({ ip: '192.0.2.1' }), await sim.add({ ip: '192.0.2.2', plugins: [] })];
    const replies: Uint8Array[] = [];
    const socket = await asker.get(Datagrams).bind({ host: '0.0.0.0', port: 5000 }, (bytes) => replies.push(bytes));
    const shortest = Uint8Array.of(0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42, ...range(12));
    const flood = async () => {
      for (const _ of range(100)) socket.send(shortest, { host: '192.0.2.1', port: helper.get(Utp).endpoints[0].port });
      await sim.sleep(1000);
    };
    await flood();
    expect(replies).toEqual([]);
    await asker.connect(helper.addresses[0]);
    await sim.sleep(100);
    await flood();
    expect(replies).toHaveLength(32);
    expect(replies[0].length).toBeLessThanOrEqual(3 * shortest.length);
    expect(decodeBinding(replies[0])?.mapped).toEqual({ host: '192.0.2.2', port: 5000 });
  }));

test('a STUN server is found by name, heard only from its own port, and named if it is silent', () =>
  run(async (sim) => {
    const datagrams = (await sim.add({ name: 'server', plugins: [] })).get(Datagrams);
    const other = await datagrams.bind({ host: '0.0.0.0', port: 9 }, () => {});
    const socket = await datagrams.bind({ host: '0.0.0.0', port: 3478 }, async (bytes, from) => {
      const id = bytes.slice(8, 20);
      other.send(encodeBinding({ kind: 'success', id, mapped: { host: '203.0.113.9', port: 9 } }), from);
      await sim.sleep(50);
      socket.send(encodeBinding({ kind: 'success', id, mapped: from }), from);
    });
    const plugins = [configure(Nat, { stun: ['server', 'server:9', 'nobody'] })];
    const node = await sim.add({ ip: '192.0.2.1', listen: 'utp://0.0.0.0:7400', plugins });
    expect((await node.get(Nat).check()).udp).toEqual({
      behaviour: 'untranslated',
      endpoints: ['192.0.2.1:7400'],
      silentServers: ['server:9', 'nobody:3478'],
    });
  }));

test('a private node sends nothing that would show its address', () =>
  run(async (sim) => {
    const relay = await sim.add({ plugins: [Nat, RelayServer] });
    const plugins = [
      configure(Nat, { stun: '192.0.2.9' }),
      configure(Relay, { private: true, relays: relay.addresses[0] }),
    ];
    const node = await sim.add({ listen: [], plugins });
    await node.get(Relay).reserved();
    expect(await node.get(Nat).check()).toMatchObject({ hidden: true, addresses: [], udp: { silentServers: [] } });
    expect(node.get(Seams).listening()).toEqual([]);
    const reply = await relay.peers
      .get(node.id)
      ?.request(DialBack, { scheme: 'utp', port: 9, token: new Uint8Array(12) });
    expect(reply?.outcome ?? Outcome.DECLINED).toBe(Outcome.DECLINED);
  }));

test('a node with no `listen` gets a listener, and closes at once in the middle of a check', () =>
  run(async (sim) => {
    const node = await sim.add({ listen: [], inbound: false });
    expect(node.addresses[0]).toMatch(/^sim:/);
    await node.connect((await sim.add()).addresses[0]);
    const check = node
      .get(Nat)
      .check()
      .catch(({ code }) => code);
    await sim.sleep(500);
    const began = sim.now();
    await node.close();
    expect(await check).toBe('NODE_CLOSED');
    expect(sim.now() - began).toBeLessThan(500);
  }));
