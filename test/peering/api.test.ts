import { configure, createNode, inject, LocalNode, message, type Peer, text } from 'peerbus';
import { Peering, type PeeringOptions } from 'peerbus/peering';
import { expect, test } from 'vitest';
import { Lines } from '../support/line-link.js';
import { behaviour, onTcp, range, recordingLogger } from '../support/world.js';

const peering = (options: PeeringOptions) => ({ plugins: [configure(Peering, options)] });
const anonymous = (node: LocalNode) => node.addresses[0].replace(`${node.id}@`, '');

behaviour('static peers are read as people type them', async (world) => {
  const [a, b, c] = [await world.add(), await world.add(), await world.add()];
  const typed = [`  ${a.addresses[0].toUpperCase()} `, '', `${anonymous(b)}, ${c.addresses[0]}\n`, a.addresses[0]];
  const node = await world.add(peering({ static: typed }));
  await world.until(() => node.get(Peering).staticPeers.every(({ connected }) => connected));
  expect(node.get(Peering).staticPeers).toEqual([
    { id: a.id, addresses: a.addresses, connected: true },
    { id: b.id, addresses: [anonymous(b)], connected: true },
    { id: c.id, addresses: c.addresses, connected: true },
  ]);
});

behaviour('a broadcast from peerConnect reaches a static peer, from either end', async (world) => {
  const Greeting = message('greeting', text());
  const heard: string[] = [];
  class Greeter {
    node = inject(LocalNode);
    startup = () => this.node.on(Greeting, (id) => heard.push(id));
    peerConnect = () => this.node.broadcast(Greeting, this.node.id);
  }
  const a = await world.add({ plugins: [Greeter] });
  const b = await world.add({ plugins: [Greeter, configure(Peering, { static: anonymous(a) })] });
  await world.until(() => heard.length === 2);
  expect(heard.sort()).toEqual([a.id, b.id].sort());
});

behaviour('static peers come and go at run time, by id or by address', async (world) => {
  const [other, node] = [await world.add(), await world.add(peering({}))];
  const plugin = node.get(Peering);
  for (const name of [other.id, other.addresses[0], anonymous(other)]) {
    plugin.addStatic(other.addresses);
    await world.until(() => plugin.staticPeers[0].connected);
    expect(node.peers.get(other.id)?.held).toBe(true);
    expect(plugin.removeStatic(name)).toBe(true);
    expect(plugin.staticPeers).toEqual([]);
    expect(node.peers.get(other.id)?.held).toBe(false);
  }
  expect(plugin.removeStatic(other.id)).toBe(false);
});

behaviour("the node's own address among the static peers is passed over in silence", async (world) => {
  const { logger, matching } = recordingLogger();
  const node = await world.add({ ...peering({}), logger });
  node.get(Peering).addStatic([node.addresses[0], anonymous(node)]);
  await world.until(() => node.get(Peering).staticPeers.length === 0);
  expect(matching(/^warn/)).toEqual([]);
});

behaviour('the trusted list takes ids of any length and addresses of any scheme', async (world) => {
  const [short, long] = ['ab'.repeat(32), 'cd'.repeat(64)];
  const node = await world.add(peering({ trusted: ` 0x${short.toUpperCase()}` }));
  const plugin = node.get(Peering);
  plugin.addTrusted(`enode://${long}@127.0.0.1:30303?discport=30301`);
  expect(plugin.trustedIds).toEqual([short, long]);
  expect(() => plugin.addTrusted(['ef'.repeat(32), '127.0.0.1:4001'])).toThrow(/has no id/);
  expect([plugin.removeTrusted(long), plugin.removeTrusted(long)]).toEqual([true, false]);
  expect(plugin.trustedIds).toEqual([short]);
  expect([plugin.isTrusted(short), plugin.isTrusted(long)]).toEqual([true, false]);
});

test('a static peer on a link with ids of its own is dialed again', () =>
  onTcp(async (world) => {
    const other = await world.add({ plugins: [Lines], listen: 'lines://127.0.0.1:0' });
    const node = await world.add({
      plugins: [Lines, configure(Peering, { static: anonymous(other), maxBackoff: 20 })],
    });
    await world.until(() => other.peers.size === 1 && node.peers.size === 1);
    const [first] = node.peers.values();
    await [...other.peers.values()][0].disconnect();
    await world.until(() => node.peers.has(first.id) && node.peers.get(first.id) !== first);
    await world.until(() => node.get(Peering).staticPeers[0].connected);
    expect(node.get(Peering).staticPeers).toMatchObject([{ id: `line-${other.id.slice(0, 8)}` }]);
  }));

behaviour('sources take turns, however many candidates each offers', async (world) => {
  const others: LocalNode[] = [];
  for (const _ of range(10)) others.push(await world.add());
  const node = await world.add(peering({ target: 4, maxDials: 1 }));
  const loud = node.get(Peering).addSource('loud');
  for (const { addresses } of others.slice(0, 8)) loud.offer(addresses);
  node.get(Peering).addSource('quiet', () => others.slice(8).map(({ addresses }) => addresses));
  await world.until(() => node.get(Peering).wanted === 0);
  expect([...node.peers.keys()]).toEqual([0, 8, 1, 9].map((index) => others[index].id));
});

behaviour('a malformed candidate is turned down, and a source that fails harms no other', async (world) => {
  const { logger, matching } = recordingLogger();
  const [other, node] = [await world.add(), await world.add({ ...peering({}), logger })];
  const source = node.get(Peering).addSource('careless', () => Promise.reject(new Error('broken')));
  for (const bad of ['', 'no address', [], [7], [other.id, node.id], node.addresses]) {
    expect(source.offer(bad)).toBe(false);
  }
  source.remove();
  expect(source.offer(other.addresses)).toBe(false);

  node.get(Peering).addSource('broken', () => Promise.reject(new Error('broken')));
  node.get(Peering).addSource('endless', function* () {
    for (;;) yield other.addresses;
  });
  await world.until(() => node.peers.has(other.id));
  expect(matching(/^warn/)).toEqual(["warn The source 'broken' failed to find candidates."]);
});

behaviour('a trusted peer gets into a full node at once', async (world) => {
  const friend = await world.add();
  const hub = await world.add({ ...peering({ trusted: friend.id }), limits: { maxPeers: 2 } });
  const links: Peer[] = [];
  for (const _ of range(2)) links.push(await (await world.add()).connect(hub.addresses));
  await friend.connect(hub.addresses);
  expect(await Promise.race(links.map(({ closed }) => closed))).toMatchObject({ code: 'TOO_MANY_PEERS', remote: true });
  expect(links.filter(({ connected }) => connected)).toHaveLength(1);
});

test('deny stops links in both directions on real sockets, trusted or not', () =>
  onTcp(async (world) => {
    const other = await world.add();
    const node = await world.add(peering({ allow: '127.0.0.0/8', deny: ['127.0.0.1'], trusted: other.id }));
    await expect(node.connect(other.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
    await expect(other.connect(node.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
  }));

test.each([
  [{ statics: [] }, 'BAD_OPTION', /Did you mean 'static'/],
  [{ static: 'localhost' }, 'BAD_ADDRESS', /'localhost' is not an address: it has no port/],
  [{ static: [4001] }, 'BAD_OPTION', /'static' of Peering must be a string or an array/],
  [{ trusted: 'abcdef' }, 'BAD_ADDRESS', /'abcdef'/],
  [{ target: -1 }, 'BAD_OPTION', /'target'/],
  [{ outboundShare: 25 }, 'BAD_OPTION', /from 0 to 1/],
  [{ trustedSlots: 301 }, 'BAD_OPTION', /from 0 to 300/],
  [{ allow: ' ' }, 'BAD_OPTION', /would refuse every peer/],
  [{ allow: '10.0.0.0/33' }, 'BAD_OPTION', /'10.0.0.0\/33' in the option 'allow'/],
  [{ deny: '10.1/16' }, 'BAD_OPTION', /no IP address or CIDR range/],
])('the options %j are refused at start', async (options, code, words) => {
  await expect(createNode(peering(options))).rejects.toMatchObject({ code, message: expect.stringMatching(words) });
});
