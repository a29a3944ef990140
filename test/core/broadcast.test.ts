import { bytes, Clock, json, type LocalNode, message, type NodeOptions, request } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, latch, range, type World } from '../support/world.js';

const Count = message('count', json<number>());
const Blob = message('blob', bytes());

async function star(world: World, size: number, options?: NodeOptions) {
  const hub = await world.add(options);
  const spokes: LocalNode[] = [];
  for (const _ of range(size)) spokes.push(await world.add());
  const peers = await Promise.all(spokes.map((spoke) => hub.connect(spoke.addresses)));
  return { hub, spokes, peers };
}

behaviour('with no peer, the result says so', async (world) => {
  expect(await (await world.add()).broadcast(Count, 1)).toEqual({ sent: [], failed: [] });
});

behaviour('a listener can broadcast to a dialer as soon as its connect has resolved', async (world) => {
  const [a, b] = [await world.add(), await world.add()];
  const heard = latch<number>();
  a.on(Count, heard.open);
  await a.connect(b.addresses);
  expect((await b.broadcast(Count, 7)).sent).toHaveLength(1);
  expect(await heard.opened).toBe(7);
});

behaviour('to, except and self choose the audience, and the value is encoded once', async (world) => {
  const { hub, spokes, peers } = await star(world, 3);
  let encodings = 0;
  const codec = json<number>();
  const Counted = message('count', {
    ...codec,
    encode: (n: number) => (encodings++ < 0 ? new Uint8Array() : codec.encode(n)),
  });
  const heard = [hub, ...spokes].map((node) => {
    const values: number[] = [];
    node.on(Count, (n, { origin }) => origin === hub.id && values.push(n));
    return values;
  });
  await hub.broadcast(Counted, 1, { to: [peers[0], spokes[1].id, peers[1]] });
  await hub.broadcast(Counted, 2, { except: [peers[0]], self: true });
  expect(heard[0]).toEqual([2]);
  await peers[2].disconnect();
  const { sent, failed } = await hub.broadcast(Counted, 3, { to: peers, except: spokes[0].id });
  expect([sent, failed]).toMatchObject([[peers[1]], [{ peer: peers[2], error: { code: 'PEER_CLOSED' } }]]);
  await hub.close();
  expect(heard).toEqual([[2], [1], [1, 2, 3], [2]]);
  expect(encodings).toBe(3);
});

behaviour('a handler can answer a message that its own node sent to itself', async (world) => {
  const Double = request('double', json<number>(), json<number>());
  const node = await world.add();
  const answer = latch<number>();
  node.on(Double, (n) => n * 2);
  node.on(Count, async (n, { peer }) => answer.open(await peer.request(Double, n)));
  await node.broadcast(Count, 21, { self: true });
  expect(await answer.opened).toBe(42);
  expect(node.peers.size).toBe(0);
});

behaviour('broadcastRandom picks any number of distinct peers, uniformly', async (world) => {
  const { hub } = await star(world, 5);
  for (const n of [0, 1, 5, 9])
    expect(new Set((await hub.broadcastRandom(Count, 0, n)).sent).size).toBe(Math.min(n, 5));
  await expect(hub.broadcastRandom(Count, 0, -1)).rejects.toMatchObject({ code: 'BAD_OPTION' });

  const picks = new Map<string, number>();
  for (const _ of range(10_000)) {
    const key = String((await hub.broadcastRandom(Count, 0, 2)).sent.map(({ id }) => id).sort());
    picks.set(key, (picks.get(key) ?? 0) + 1);
  }
  // Each of the ten pairs is expected 1,000 times, and 200 is more than six standard deviations.
  expect(picks.size).toBe(10);
  for (const count of picks.values()) expect(Math.abs(count - 1000)).toBeLessThan(200);
});

behaviour('one peer of ten that stops reading does not hold up the rest', async (world) => {
  const { hub, spokes, peers } = await star(world, 10, { limits: { sendBuffer: 4 << 20 } });
  const gate = latch();
  const counts = spokes.map(() => 0);
  for (const [index, spoke] of spokes.entries()) {
    spoke.on(Blob, (_, ctx) => {
      counts[index]++;
      if (index === 0) ctx.exclusive(() => gate.opened);
    });
  }
  const failures = new Set<string>();
  for (const _ of range(100)) {
    const { failed } = await hub.broadcast(Blob, new Uint8Array(64 << 10));
    for (const { peer, error } of failed) failures.add(`${peer.id} ${error.code}`);
  }
  await world.until(() => counts.slice(1).every((count) => count === 100));
  expect([...failures]).toEqual([`${spokes[0].id} SEND_BUFFER_FULL`]);
  expect(peers[0].stats.queued).toBeLessThanOrEqual((4 << 20) + 100);
  gate.open();
});

behaviour('a value that all peers wait for counts once against limits.memory', async (world) => {
  const { hub, spokes } = await star(world, 6, { limits: { memory: 6 << 20 } });
  const gate = latch();
  let received = 0;
  for (const spoke of spokes) {
    spoke.on(Count, (_, ctx) => ctx.exclusive(() => gate.opened));
    spoke.on(Blob, () => received++);
  }
  await hub.broadcast(Count, 0);
  const broadcasting = hub.broadcast(Blob, new Uint8Array(4 << 20));
  // Longer than a node that was over its limit would wait before it dropped a peer.
  await world.sleep(1500);
  gate.open();
  await broadcasting;
  await world.until(() => received === 6);
  expect(hub.peers.size).toBe(6);
});

/** Whether the event loop turns within a thousand awaited calls. */
async function turnsDuring(node: LocalNode, call: () => Promise<unknown>) {
  let turned = false;
  node.get(Clock).nextTurn(() => {
    turned = true;
  });
  for (let count = 0; count < 1000 && !turned; count++) await call().catch(() => {});
  return turned;
}

behaviour('a loop of awaited calls that reach nobody lets the event loop turn', async (world) => {
  const { hub, spokes, peers } = await star(world, 1, { limits: { stallTimeout: 50 } });
  const [peer] = peers;
  spokes[0].on(Blob, (_, ctx) => ctx.exclusive(() => latch().opened));
  await expect(peer.send(Blob, new Uint8Array()).then(() => peer.send(Blob, new Uint8Array(2 << 20)))).rejects.toThrow(
    /has taken nothing/,
  );
  const calls = [
    () => hub.broadcast(Count, 1),
    () => hub.broadcast(Count, 1, { to: peers }),
    () => hub.broadcastRandom(Count, 1, 0),
    () => peer.send(Count, 1),
    () => peer.request(request('any'), 1),
  ];
  for (const call of calls) expect(await turnsDuring(hub, call), `stalled: ${call}`).toBe(true);
  peer.abort();
  for (const call of calls) expect(await turnsDuring(hub, call), `gone: ${call}`).toBe(true);
});
