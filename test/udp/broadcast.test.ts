import { bytes, configure, message } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { expect, test } from 'vitest';
import { spreadAtLoss } from '../../bench/overlay/lossy.js';
import { simulated } from '../support/simulator.js';
import { add } from './wiretap.js';

test('a datagram broadcast reaches every node at 12% loss, by the lane alone', async () => {
  expect(await spreadAtLoss(20, 100_000, 1)).toMatchObject({ reached: 19, byUdp: 19, resent: 0, pulls: 0 });
});

simulated('a small one that UDP loses is pulled over the link', async (sim) => {
  const Note = message('note', bytes(), { gossip: true, datagram: true });
  const more = { plugins: [configure(Broadcast, { mode: 'flood' })] };
  const [a, b] = [await add(sim, {}, more), await add(sim, {}, more)];
  await a.node.connect(b.node.addresses);
  await sim.sleep(2000);
  a.tap.passes = ({ length }) => length < 100;
  const arrived = new Promise((resolve) => b.node.on(Note, resolve));
  await a.node.get(Broadcast).publish(Note, Uint8Array.of(1));
  await arrived;
  expect([a.udp.stats.sent, b.udp.stats.received, b.node.get(Broadcast).stats.pulls]).toEqual([1, 0, 1]);
});
