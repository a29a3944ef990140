import { Datagrams, type Endpoint } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { behaviour, range } from '../support/world.js';

async function socketOf(node, port = 0) {
  const heard: { bytes: number[]; from: Endpoint }[] = [];
  const receive = (bytes, from) => heard.push({ bytes: [...bytes], from });
  return Object.assign(await node.get(Datagrams).bind({ host: '127.0.0.1', port }, receive), { heard });
}

behaviour('datagrams carry their source, a port is bound once, and bad endpoints are only lost', async (world) => {
  const [a, b] = [await world.add(), await world.add()];
  const [near, far] = [await socketOf(a), await socketOf(b)];
  await expect(socketOf(a, near.local.port)).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
  for (const port of [0, 70_000, Number.NaN]) near.send(Uint8Array.of(1), { ...far.local, port });
  near.send(new Uint8Array(70_000), far.local);
  near.send(Uint8Array.of(2), far.local);
  await Promise.all([near.close(), near.close()]);
  near.send(Uint8Array.of(3), far.local);
  await world.until(() => far.heard.length > 0);
  await far.close();
  expect(far.heard).toEqual([{ bytes: [2], from: near.local }]);
});

test('datagrams are lost at the given rate, more so when fragmented, and overtake each other', () =>
  simulate({ seed: 1, loss: 0.2 }, async (sim) => {
    const [near, far] = await Promise.all((await sim.addMany(2)).map((node) => socketOf(node)));
    const shareOf = async (size) => {
      far.heard.length = 0;
      for (const n of range(1000)) near.send(new Uint8Array(size).fill(n / 4), far.local);
      await sim.sleep(100);
      return far.heard.length / 1000;
    };
    expect(await shareOf(2000)).toBeCloseTo(0.64, 1);
    expect(await shareOf(1)).toBeCloseTo(0.8, 1);
    const order = far.heard.map(({ bytes }) => bytes[0]);
    expect(order).not.toEqual(order.toSorted((x, y) => x - y));
  }));

test('a partition, a firewall and a crash stop datagrams for good', () =>
  simulate({ seed: 1 }, async (sim) => {
    const [a, b] = [await sim.add(), await sim.add({ inbound: false })];
    const [open, hidden] = [await socketOf(a), await socketOf(b)];
    const send = (from, to, n) => {
      from.send(Uint8Array.of(n), to.local);
      return sim.sleep(100);
    };
    await send(open, hidden, 1);
    await send(hidden, open, 2);
    await send(open, hidden, 3);
    sim.partition(a);
    await send(open, hidden, 4);
    sim.heal();
    await sim.crash(b);
    await send(open, hidden, 5);
    await send(hidden, open, 6);
    expect([open, hidden].map(({ heard }) => heard.flatMap(({ bytes }) => bytes))).toEqual([[2], [3]]);
  }));
