import { beforeEach, expect, test } from 'vitest';
import { Lan, Namespace, needsNamespaces } from './support/namespaces.js';
import { Program } from './support/processes.js';

beforeEach(needsNamespaces);

async function nodeOn(host: Namespace, options = {}) {
  const program = await Program.start('lan-node', host);
  const id = await program.call<string>('start', options);
  return { program, id };
}
type Node = Awaited<ReturnType<typeof nodeOn>>;

const expectPeers = ({ program }: Node, others: Node[]) =>
  expect.poll(() => program.call('peers')).toEqual(others.map(({ id }) => id).sort());

test('nodes on a LAN find each other with no seed, and keep to their own network', async () => {
  const lan = await Lan.create();
  const stranger = await nodeOn(await lan.host('10.0.0.9/24'), { network: 'other' });
  const a = await nodeOn(await lan.host('10.0.0.1/24'));
  const b = await nodeOn(await lan.host('10.0.0.2/24'));
  const dialOnly = await nodeOn(await lan.host('10.0.0.3/24'), { listen: [] });
  await expectPeers(a, [b, dialOnly]);
  await expectPeers(b, [a, dialOnly]);
  await expectPeers(stranger, []);
  // A dial from another network would have been logged as WRONG_NETWORK.
  expect([stranger, a, b, dialOnly].map(({ program }) => program.stderr).join('')).toBe('');
});

test('two nodes on one machine with no network find each other on loopback', async () => {
  const host = await Namespace.create();
  const [a, b] = [await nodeOn(host, { listen: '127.0.0.1:0' }), await nodeOn(host, { listen: '127.0.0.1:0' })];
  await expectPeers(a, [b]);
});

test('a node finds peers on each of its LANs, unless `interfaces` leaves one out', async () => {
  const [home, office] = [await Lan.create(), await Lan.create()];
  const [left, right] = [await nodeOn(await home.host('10.0.0.1/24')), await nodeOn(await office.host('10.0.1.1/24'))];
  const host = await home.host('10.0.0.2/24');
  office.plug(host, '10.0.1.2/24', 'eth1');
  const choosy = await nodeOn(host, { mdns: { interfaces: 'eth1' } });
  const both = await nodeOn(host);
  await expectPeers(both, [left, right, choosy]);
  await expectPeers(choosy, [right, both]);
});

test('a node that starts with its cable out finds the LAN once it is plugged in', async () => {
  const [lan, host] = [await Lan.create(), await Namespace.create()];
  const waiting = await nodeOn(await lan.host('10.0.0.1/24'));
  const late = await nodeOn(host, { mdns: { interfaces: 'eth0' } });
  await expect.poll(() => late.program.stderr).toMatch(/No interface fits yet.*lo \(127.0.0.1\)/);
  lan.plug(host, '10.0.0.2/24');
  await expectPeers(late, [waiting]);
});

test('a node answers many queries once, outlives stray bytes, says goodbye, and lets its process end', async () => {
  const lan = await Lan.create();
  const observer = await Program.start('lan-observer', await lan.host('10.0.0.9/24'));
  const heard = () => observer.call<{ at: number; ttl: number; text: string[] }[]>('heard');
  await observer.call('listen', '10.0.0.9');
  const { program, id } = await nodeOn(await lan.host('10.0.0.1/24'), { listen: '0.0.0.0:4001' });
  await expect.poll(heard).not.toEqual([]);
  const before = await heard();
  expect(before[0].text).toEqual(['txtvers=1', `id=${id}`, 'net=37a8eec1ce19687d', 'addr=tcp://10.0.0.1:4001']);

  for (const hex of ['00', 'ff'.repeat(200), '000000000001000000000000c00c']) await observer.call('sendBytes', hex);
  await observer.call('ask', 50);
  await expect.poll(async () => (await heard()).length).toBeGreaterThan(before.length);
  await program.call('close');
  expect(await program.exited).toBe(0);
  await expect.poll(async () => (await heard()).at(-1)?.ttl).toBe(0);
  const all = await heard();
  expect(all.length).toBeLessThan(10 + (all[all.length - 1].at - all[0].at) / 1000);
});

test('a node whose port is taken says so once, and starts to work when it is free', async () => {
  const lan = await Lan.create();
  const [other, host] = [await nodeOn(await lan.host('10.0.0.1/24')), await lan.host('10.0.0.2/24')];
  const occupier = await Program.start('lan-observer', host);
  await occupier.call('occupy');
  const node = await nodeOn(host, { mdns: { interfaces: 'eth0' } });
  await expect.poll(() => node.program.stderr).toMatch(/failed on eth0.*EADDRINUSE/);
  await occupier.kill();
  await expectPeers(node, [other]);
  expect(node.program.stderr.trim().split('\n')).toHaveLength(1);
});
