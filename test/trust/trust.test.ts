import { configure, inject, message, plugin, Store, text } from 'peerbus';
import { Admin } from 'peerbus/admin';
import { Broadcast } from 'peerbus/broadcast';
import { Peering } from 'peerbus/peering';
import { Trust } from 'peerbus/trust';
import { expect } from 'vitest';
import { simulator } from '../support/simulator.js';
import { behaviour, recordingLogger } from '../support/world.js';

const News = message('news', text(), { gossip: true });
const strictWith = (...peers) => configure(Trust, { strict: true, peers });
const { simulated } = simulator();

behaviour('in strict mode only the trusted get in, and distrust cuts a link at once', async (world) => {
  const [friend, stranger] = [await world.add(), await world.add()];
  const node = await world.add({ plugins: [strictWith({ name: 'friend', address: friend.addresses })] });
  await expect(stranger.connect(node.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
  for (const address of [stranger.addresses[0], stranger.addresses[0].replace(`${stranger.id}@`, '')]) {
    await expect(node.connect(address)).rejects.toMatchObject({ code: 'REFUSED' });
  }

  const peer = await node.connect(friend.id);
  const heard = [];
  node.on(News, (line) => heard.push(line));
  await world.until(() => friend.peers.has(node.id));
  friend.broadcast(News, 'on its way');
  const removed = node.get(Trust).remove('friend');
  expect(peer.connected).toBe(false);
  expect([await removed, (await peer.closed).code]).toEqual([true, 'REFUSED']);
  await world.until(() => friend.peers.size === 0);
  await expect(friend.connect(node.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
  expect(heard).toEqual([]);
});

simulated('without strict mode the list bars nobody', async (sim) => {
  const [node, other] = [await sim.add({ plugins: [Trust] }), await sim.add()];
  const peer = await other.connect(node.addresses);
  await node.get(Trust).add(other.id);
  await node.get(Trust).remove(other.id);
  await sim.sleep(1000);
  expect(peer.connected).toBe(true);
});

simulated('an untrusted author is not heard or forwarded, even through a trusted peer', async (sim) => {
  const plugins = [configure(Broadcast, { mode: 'flood' })];
  const [stranger, far, near, behind] = await sim.addMany(4, { plugins });
  const node = await sim.add({ plugins: [...plugins, strictWith(far.id, near.id, behind.id)] });
  await sim.link('chain', [stranger, far, near, node, behind]);
  const heard = [];
  for (const each of [node, behind]) each.on(News, (line) => heard.push(line));
  await stranger.get(Broadcast).publish(News, 'spam');
  await far.get(Broadcast).publish(News, 'news');
  await sim.sleep(60_000);
  await node.get(Broadcast).publish(News, 'own', { self: true });
  await sim.sleep(1000);
  expect([heard, node.peers.size]).toEqual([['news', 'news', 'own', 'own'], 2]);
});

simulated('a peer that is distrusted while it is being admitted does not stay', async (sim) => {
  const slow = await sim.add({
    plugins: [
      class {
        admit = () => sim.sleep(2000);
      },
    ],
  });
  const node = await sim.add({ plugins: [strictWith(slow.id)] });
  slow.connect(node.addresses).catch(() => {});
  await sim.sleep(1000);
  await node.get(Trust).remove(slow.id);
  await sim.sleep(5000);
  expect([node.peers.size, slow.peers.size]).toEqual([0, 0]);
});

simulated('changes are announced, survive a crash, and overrule the options', async (sim) => {
  const [a, b, c] = await sim.addMany(3);
  const node = await sim.add({ plugins: [Peering, strictWith(a.id, b.id)] });
  const [trust, log] = [node.get(Trust), []];
  for (const name of ['add', 'update', 'remove']) trust.events.on(name, (peer) => log.push(`${name} ${peer.name}`));
  await trust.add({ name: 'c', id: ` 0x${c.id.toUpperCase()} `, address: c.addresses[0].replace(`${c.id}@`, '') });
  await trust.add(c.id);
  await trust.add({ name: 'carol', id: c.id });
  expect([await trust.remove(a.id), await trust.remove('nobody')]).toEqual([true, false]);
  expect(log).toEqual(['add c', 'update carol', 'remove undefined']);

  await sim.crash(node);
  const again = await sim.restart(node);
  const carol = { id: c.id, name: 'carol', addresses: c.addresses };
  expect(again.get(Trust).list()).toEqual([{ id: b.id, name: undefined, addresses: [] }, carol]);
  for (const each of [node, again]) expect(each.get(Peering).trustedIds).toEqual([b.id, c.id]);
  expect((await sim.restart(node, { plugins: [Trust] })).get(Trust).list()).toEqual([carol]);
});

simulated('a damaged record trusts nobody, and is named', async (sim) => {
  const friend = await sim.add();
  @plugin({ name: 'trust' })
  class Vandal {
    store = inject(Store);
    startup = () => this.store.put(`v1/peer/${friend.id}`, Uint8Array.of(123));
  }
  const { logger, matching } = recordingLogger();
  const node = await sim.restart(await sim.add({ plugins: [Vandal] }), { plugins: [strictWith(friend.id)], logger });
  expect([node.get(Trust).list(), matching(/v1\/peer.*cannot be read/).length]).toEqual([[], 1]);
});

simulated('bad entries are refused', async (sim) => {
  const [a, b] = await sim.addMany(2);
  const trust = (await sim.add({ plugins: [strictWith({ name: 'a', id: a.id })] })).get(Trust);
  const refusals = [
    ['192.0.2.1:4001', /has none/],
    [{ id: a.id, address: b.addresses }, /has several/],
    [{ name: 'a', id: b.id }, /belongs to/],
    [{ name: '\u001b[2J', id: b.id }, /printable/],
    [{ name: a.id, id: b.id }, /no id/],
    [{ nmae: 'b', id: b.id }, /Did you mean 'name'/],
  ];
  for (const [entry, problem] of refusals) await expect(trust.add(entry)).rejects.toThrow(problem);
  expect(trust.list()).toHaveLength(1);
});

simulated('the admin API manages the list', async (sim) => {
  const friend = await sim.add();
  const node = await sim.add({ plugins: [Admin, strictWith()] });
  const admin = node.get(Admin);
  const entry = await admin.call('trust.add', { address: friend.addresses[0], name: 'friend' });
  await node.connect(friend.id);
  expect(await admin.call('trust.list')).toEqual({ strict: true, peers: [entry] });
  expect(await admin.call('node.peers')).toMatchObject([{ trust: { id: friend.id, name: 'friend' } }]);
  expect(await admin.call('trust.remove', ['friend'])).toBe(true);
  expect(node.get(Trust).has(friend.id)).toBe(false);
});

simulated('the address that trusted a peer distrusts it too', async (sim) => {
  const friend = await sim.add();
  const trust = (await sim.add({ plugins: [strictWith()] })).get(Trust);
  await trust.add(friend.addresses[0]);
  expect([await trust.remove(friend.addresses[0]), trust.list()]).toEqual([true, []]);
});
