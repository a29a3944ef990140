import { configure, json, type LocalNode, message, type Peer } from 'peerbus';
import { Memory } from 'peerbus/memory';
import { expect, test } from 'vitest';
import { behaviour, onTcp, pair, range } from '../support/world.js';

const Count = message('count', json<number>());
/** With these, each end has the lower id once. */
const KEYS = [
  ['01'.repeat(32), '02'.repeat(32)],
  ['02'.repeat(32), '01'.repeat(32)],
];

class Agreeable {
  admit = () => true;
}

/** The options of a dialer on the memory transport, and how many times the direction of its traffic has changed. */
function countingFlights() {
  const counter = { flights: 0, last: undefined as unknown };
  const tap = (chunk: Uint8Array, from: unknown) => {
    if (from !== counter.last) counter.flights++;
    counter.last = from;
    return [chunk];
  };
  return { counter, plugin: configure(Memory, { tap }) };
}

for (const [dialerKey, listenerKey] of KEYS) {
  test.each([
    [4, []],
    [6, [Agreeable]],
  ])(`a link from ${dialerKey.slice(0, 2)} opens in %i flights, and closes in two`, (flights, hooks) =>
    onTcp(async (world) => {
      const { counter, plugin } = countingFlights();
      const a = await world.add({ key: dialerKey, listen: [], plugins: [plugin, ...hooks] });
      const b = await world.add({ key: listenerKey, listen: 'memory://0', plugins: [Memory, Agreeable] });
      const peer = await a.connect(b.addresses);
      expect([counter.flights, b.peers.has(a.id)]).toEqual([flights, true]);

      const back = b.peers.get(a.id) as Peer;
      await world.until(() => peer.rtt !== undefined && back.rtt !== undefined);
      await peer.ping();
      counter.flights = 0;
      await peer.disconnect();
      expect([counter.flights, (await peer.closed).drained, (await back.closed).drained]).toEqual([2, true, true]);
    }),
  );

  behaviour(`a listener's last words reach ${dialerKey.slice(0, 2)} even with its admission`, async (world) => {
    const [a, b] = [await world.add({ key: dialerKey }), await world.add({ key: listenerKey })];
    const heard: number[] = [];
    a.on(Count, (n) => heard.push(n));
    b.events.on('peerConnect', (peer) => [peer.send(Count, 1), peer.disconnect('go elsewhere')]);
    const peer = await a.connect(b.addresses);
    expect([await peer.closed, heard]).toMatchObject([{ message: 'go elsewhere', drained: true }, [1]]);
  });
}

behaviour('messages that cross an idle goodbye are all handled before the link ends', async (world) => {
  const { a, toA, toB } = await pair(world);
  let count = 0;
  a.on(Count, () => ++count && world.sleep(1), { concurrency: 1 });
  const closing = toB.disconnect();
  for (const n of range(20)) toA.send(Count, n);
  await closing;
  expect([count, (await toA.closed).drained]).toEqual([20, true]);
});

behaviour('a dialer agrees early with no more listeners than it has seats', async (world) => {
  const a = await world.add({ limits: { maxPeers: 2 } });
  const listeners: LocalNode[] = [];
  for (const _ of range(5)) listeners.push(await world.add());
  let connects = 0;
  for (const { events } of listeners) events.on('peerConnect', () => connects++);
  const results = await Promise.allSettled(listeners.map(({ addresses }) => a.connect(addresses)));
  expect([results.filter(({ status }) => status === 'fulfilled').length, connects]).toEqual([2, 2]);
});

behaviour('nodes with one seat each can dial each other at once', async (world) => {
  const limits = { maxPeers: 1 };
  const [a, b] = [await world.add({ limits }), await world.add({ limits })];
  for (const _ of range(10)) {
    const [toB, toA] = await Promise.all([a.connect(b.addresses), b.connect(a.addresses)]);
    await Promise.all([toB.disconnect(), toA.closed]);
  }
  expect([a.peers.size, b.peers.size]).toEqual([0, 0]);
});
