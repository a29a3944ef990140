import { inject, request, Seams } from 'peerbus';
import { expect, test } from 'vitest';
import { behaviour, onTcp, pair, range, recordingLogger } from '../support/world.js';

behaviour('a probe tests an address from either end, and leaves the link alone', async (world) => {
  const { logger, matching } = recordingLogger();
  const { a, b, toA, toB } = await pair(world, { logger }, { logger });
  const Echo = request<number, number>('echo');
  b.on(Echo, (n) => n);
  expect(await a.get(Seams).probe(b.addresses)).toBe(b.addresses[0]);
  expect(await b.get(Seams).probe(a.addresses)).toBe(a.addresses[0]);
  for (const n of range(10)) expect(await toB.request(Echo, n)).toBe(n);
  expect([a.peers.get(b.id), b.peers.get(a.id)]).toEqual([toB, toA]);
  expect(matching(/^(warn|error)/)).toEqual([]);

  const other = await world.add();
  const misplaced = other.addresses[0].replace(other.id, b.id);
  await expect(a.get(Seams).probe(misplaced)).rejects.toMatchObject({ code: 'WRONG_PEER' });
  await expect(a.get(Seams).probe(b.id)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  await a.get(Seams).probe(other.addresses);
  expect(a.peers.has(other.id)).toBe(false);
});

behaviour('a node that connects while it is looked up is not dialed again', async (world) => {
  const b = await world.add();
  const dialed: unknown[] = [];
  class Finder {
    constructor() {
      inject(Seams).addDoorkeeper({ mayDial: (address) => dialed.push(address) > 0 });
      inject(Seams).addResolver({ resolve: () => a.connect(b.addresses).then(() => b.addresses) });
    }
  }
  const a = await world.add({ plugins: [Finder] });
  expect((await a.connect(b.id)).id).toBe(b.id);
  expect(dialed).toHaveLength(1);
});

behaviour('a plugin can open a listener that is not advertised, and a probe can be given up', async (world) => {
  const [a, b] = [await world.add(), await world.add()];
  const seams = b.get(Seams);
  const before = b.addresses;
  const added = await seams.listen('tcp://127.0.0.1:0');
  expect([b.addresses, seams.listening()]).toEqual([before, [...before, ...added]]);
  expect(await a.get(Seams).probe(added)).toBe(added[0]);

  const patience = new AbortController();
  const probe = a.get(Seams).probe(added, patience.signal);
  patience.abort();
  await expect(probe).rejects.toMatchObject({ code: 'ABORTED' });
  await b.close();
  await expect(a.get(Seams).probe(added)).rejects.toMatchObject({ code: 'DIAL_FAILED' });
  await expect(seams.listen('tcp://127.0.0.1:0')).rejects.toMatchObject({ code: 'NODE_CLOSED' });
});

behaviour('new addresses are an event', async (world) => {
  const node = await world.add();
  const heard: unknown[] = [];
  node.events.on('addresses', (addresses) => heard.push(addresses));
  node.get(Seams).advertise(['tcp://127.0.0.1:4001']);
  expect(heard).toEqual([[`tcp://${node.id}@127.0.0.1:4001`]]);
});

test('a peer that was dialed by name has an IP address as its endpoint', () =>
  onTcp(async (world) => {
    const [a, b] = [await world.add(), await world.add()];
    const peer = await a.connect(b.addresses[0].replace('127.0.0.1', 'localhost'));
    expect(peer.address).toContain('localhost');
    expect(peer.endpoint).toMatch(/^tcp:\/\/127\.0\.0\.1:\d+$/);
  }));
