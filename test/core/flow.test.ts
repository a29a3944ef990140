import { bytes, json, message, request } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, latch, pair, range, recordingLogger } from '../support/world.js';

const Count = message('count', json<number>());
const Blob = message('blob', bytes());
const Urgent = request('urgent', json<number>(), json<number>(), { priority: 'high' });
const KiB = 1024;

behaviour('a full lane withholds only its own credit', async (world) => {
  const { b, toB } = await pair(world);
  const gate = latch();
  let started = 0;
  b.on(Count, () => {
    started++;
    return gate.opened;
  });
  b.on(Urgent, () => started);
  for (const n of range(1000)) toB.send(Count, n);
  await world.until(() => started === 256);
  expect(await toB.request(Urgent, 0)).toBe(256);
  expect(await toB.ping()).toBeGreaterThanOrEqual(0);
  gate.open();
  await world.until(() => started === 1000);
});

behaviour('a type at its concurrency waits aside, in order, and holds up no other', async (world) => {
  const Other = request('other');
  const { b, toB } = await pair(world);
  const gate = latch();
  const seen: number[] = [];
  b.on(Count, (n) => seen.push(n) && gate.opened, { concurrency: 2 });
  b.on(Other, () => seen.length);
  for (const n of range(5000)) toB.send(Count, n);
  expect(await toB.request(Other, undefined)).toBe(2);
  gate.open();
  await toB.disconnect();
  expect(seen).toEqual(range(5000));
});

behaviour('peers take turns at a handler with a concurrency', async (world) => {
  const { b, toB: first } = await pair(world);
  const second = await (await world.add()).connect(b.addresses);
  const gate = latch();
  const seen: number[] = [];
  b.on(Count, (n) => seen.push(n) && gate.opened, { concurrency: 1 });
  for (const _ of range(100)) first.send(Count, 1);
  await world.until(() => seen.length === 1);
  second.send(Count, 2);
  await world.until(() => [...b.peers.values()].reduce((sum, { stats }) => sum + stats.messagesReceived, 0) === 101);
  gate.open();
  await world.until(() => seen.length === 101);
  expect(seen.indexOf(2)).toBe(2);
});

behaviour('a high message does not wait behind a large low one', async (world) => {
  const Bulk = message('bulk', bytes(), { priority: 'low' });
  const { b, toB } = await pair(world);
  let bulks = 0;
  b.on(Bulk, () => bulks++);
  b.on(Urgent, () => bulks);
  toB.send(Bulk, new Uint8Array(4096 * KiB));
  expect(await toB.request(Urgent, 0)).toBe(0);
  await world.until(() => bulks === 1);
});

behaviour('a sender that never awaits is refused past the cap, and warned', async (world) => {
  const { logger, matching } = recordingLogger();
  const { b, toB } = await pair(world, { logger, limits: { sendBuffer: 1024 * KiB } });
  let received = 0;
  b.on(Blob, () => received++);
  const results = await Promise.allSettled(range(30).map(() => toB.send(Blob, new Uint8Array(100 * KiB))));
  const codes = results.map((result) => (result.status === 'rejected' ? result.reason.code : 'sent'));
  expect(codes).toEqual([...Array(10).fill('sent'), ...Array(20).fill('SEND_BUFFER_FULL')]);
  expect(matching(/^warn SEND_BUFFER_FULL/)).toHaveLength(1);
  await toB.disconnect();
  expect(received).toBe(10);
});

behaviour('receiveBuffer bounds what stuck handlers hold, and the sender stalls with a coded error', async (world) => {
  const { b, toB } = await pair(world, { limits: { stallTimeout: 1000 } }, { limits: { receiveBuffer: 1024 * KiB } });
  const gate = latch();
  let held = 0;
  b.on(Blob, (value) => {
    held += value.length;
    return gate.opened;
  });
  let sent = 0;
  const flood = async () => {
    for (; sent < 1000; sent++) await toB.send(Blob, new Uint8Array(100 * KiB));
  };
  await expect(flood()).rejects.toMatchObject({ code: 'PEER_STALLED' });
  expect(held).toBeLessThanOrEqual(1124 * KiB);
  await expect(toB.send(Blob, new Uint8Array(1))).rejects.toMatchObject({ code: 'PEER_STALLED' });

  gate.open();
  await world.until(() => held === (sent + 1) * 100 * KiB);
  await toB.send(Blob, new Uint8Array(1));
});

behaviour('ends that flood each other with handlers that await a send back never hang', async (world) => {
  const Ball = message('ball', bytes());
  const limits = { stallTimeout: 500, closeTimeout: 500 };
  const { a, b, toA, toB } = await pair(world, { limits }, { limits });
  let running = 0;
  const codes = new Set<string>();
  const note = (error: { code: string }) => codes.add(error.code);
  for (const node of [a, b]) {
    node.on(Ball, async (_, { peer }) => {
      running++;
      await peer.send(Blob, new Uint8Array(20 * KiB)).catch(note);
      running--;
    });
  }
  await Promise.all(
    [toA, toB].flatMap((peer) => range(5000).map(() => peer.send(Ball, new Uint8Array(KiB)).catch(note))),
  );
  await world.until(() => running === 0);
  expect([...codes].filter((code) => code !== 'PEER_STALLED' && code !== 'SEND_BUFFER_FULL')).toEqual([]);
});

behaviour('a loop of awaited sends lets the event loop turn', async (world) => {
  const { toB } = await pair(world);
  const next = toB.next(Count);
  let turned = false;
  next.catch(() => {
    turned = true;
  });
  toB.ping().then(() => {
    turned = true;
  });
  let sent = 0;
  // No limit is needed for it to end: a loop that starved the event loop would fill the buffer and fail.
  while (!turned) await toB.send(Count, sent++);
  expect(sent).toBeGreaterThan(1000);
});

behaviour('past limits.memory the largest holder is dropped, and a modest peer is served', async (world) => {
  const { b, toB: hog } = await pair(world, {}, { limits: { memory: 2048 * KiB } });
  const modest = await (await world.add()).connect(b.addresses);
  b.on(Blob, (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)));
  b.on(Urgent, (n) => n);
  for (const _ of range(100)) hog.send(Blob, new Uint8Array(100 * KiB));
  expect(await modest.request(Urgent, 1)).toBe(1);
  expect(await hog.closed).toMatchObject({ code: 'MEMORY_LIMIT', remote: true });
  expect(await modest.request(Urgent, 2)).toBe(2);
});

for (const place of ['aside', 'in validate']) {
  behaviour(`requests that wait ${place} start only while their replies have room`, async (world) => {
    const Fetch = request('fetch', json<number>(), bytes());
    const gate = latch();
    class Slow {
      validate = () => gate.opened;
    }
    const plugins = place === 'aside' ? [] : [Slow];
    const { b, toA, toB } = await pair(world, {}, { plugins, limits: { sendBuffer: 256 * KiB } });
    let mostQueued = 0;
    const fetch = (n: number) => {
      mostQueued = Math.max(mostQueued, toA.stats.queued);
      return n === 0 ? gate.opened.then(() => new Uint8Array()) : new Uint8Array(64 * KiB);
    };
    b.on(Fetch, fetch, place === 'aside' ? { concurrency: 1 } : {});
    const replies = Promise.all(range(100).map((n) => toB.request(Fetch, n)));
    await world.until(() => toA.stats.messagesReceived === 100);
    gate.open();
    expect(await replies).toHaveLength(100);
    expect(mostQueued).toBeLessThan(256 * KiB);
  });
}
