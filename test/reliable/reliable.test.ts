import {
  bytes,
  configure,
  inject,
  json,
  LocalNode,
  message,
  on,
  plugin,
  ReplyError,
  Seams,
  Store,
  text,
} from 'peerbus';
import { Reliable } from 'peerbus/reliable';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { simulator } from '../support/simulator.js';
import { behaviour, latch, pair, range, recordingLogger } from '../support/world.js';

const Count = message<number>('count');
const plugins = [Reliable];
const { simulated } = simulator({ defaults: { plugins } });
const outcomesOf = (promises) =>
  Promise.all(
    promises.map((promise) =>
      promise.then(
        () => 'ok',
        ({ code }) => code,
      ),
    ),
  );

/** A plugin that hands each count to `handle`, in every run of its node. */
const handling = (handle) =>
  class {
    constructor() {
      inject(LocalNode).on(Count, handle);
    }
  };

behaviour('handlers run one at a time, in order, and `delivered` waits for their end', async (world) => {
  const { a, b } = await pair(world, { plugins }, { plugins });
  const [log, gate] = [[], latch()];
  b.on(Count, async (n, { origin }) => {
    log.push(`start ${n} ${origin === a.id}`);
    await gate.opened;
    log.push(`end ${n}`);
  });
  const entries = await Promise.all(range(2).map((n) => a.get(Reliable).enqueue(b.id, Count, n)));
  const last = entries[1].delivered.then(() => log.push('delivered'));
  await world.until(() => log.length > 0);
  expect(a.get(Reliable).pending().get(b.id)?.entries).toBe(2);
  gate.open();
  await last;
  expect([log, a.get(Reliable).pending().size]).toEqual([
    ['start 0 true', 'end 0', 'start 1 true', 'end 1', 'delivered'],
    0,
  ]);
});

test.each(range(Number(process.env.PEERBUS_RUNS ?? 3)))(
  '10,000 messages arrive in order with none lost, under loss, partitions and crashes of both ends: seed %i',
  (seed) =>
    simulate({ seed, latency: [10, 100], loss: 0.03, defaults: { logger: false }, timeLimit: 36e6 }, async (sim) => {
      let [next, repeats, crashes] = [0, 0, 0];
      const faults = [];
      const Counter = handling(async (n) => {
        if (n === next - 1) repeats++;
        else if (n !== next++) faults.push(n);
        if (n % 50 === 0) await sim.sleep(300);
      });
      await sim.add({ name: 'sender', plugins });
      const { addresses } = await sim.add({ name: 'receiver', plugins: [Reliable, Counter] });
      for (let n = 0; next < 10_000 && faults.length === 0; ) {
        const reliable = sim.node('sender').get(Reliable);
        await Promise.all(range(Math.min(500, 10_000 - n)).map(() => reliable.enqueue(addresses, Count, n++)));
        await sim.sleep(sim.random.int(6000));
        const [fault] = sim.random.sample(['sender', 'receiver', 'partition', 'abort'], 1);
        if (fault === 'partition') sim.partition('sender', 'receiver', { oneWay: sim.random.float() < 0.5 });
        else if (fault === 'abort') for (const peer of sim.node('sender').peers.values()) peer.abort();
        else await sim.crash(fault, { reset: sim.random.float() < 0.5 });
        await sim.sleep(sim.random.int(40_000));
        sim.heal();
        if (fault === 'receiver') crashes++;
        if (sim.nodes.length < 2) await sim.restart(fault);
      }
      await sim.until(() => sim.node('sender').get(Reliable).pending().size === 0);
      expect([faults, next]).toEqual([[], 10_000]);
      expect(repeats).toBeLessThanOrEqual(crashes);
    }),
);

simulated('a handler that outlasts its link runs once, and its sender learns of it', async (sim) => {
  const { a, b, toB } = await pair(sim);
  const log = [];
  b.on(Count, async (n) => {
    log.push(n);
    await sim.sleep(120_000);
    log.push(n);
  });
  const sent = range(2).map((n) => a.get(Reliable).send(b.id, Count, n));
  await sim.sleep(1000);
  toB.abort();
  expect([await outcomesOf(sent), log]).toEqual([
    ['ok', 'ok'],
    [0, 0, 1, 1],
  ]);
});

simulated('a failure rejects that entry alone, and says why', async (sim) => {
  @plugin()
  class Picky {
    @on(Count)
    count(n) {
      if (n === 1) throw new Error('a private matter');
      if (n === 2) throw new ReplyError('too even', { n });
    }
    @on(message('small', bytes(), { maxSize: 10 }))
    small() {}
    validate = (ctx) => !ctx.is(Count) || ctx.codec === 'json' || ctx.read(Count) !== 3;
  }
  const { a, b } = await pair(sim, {}, { plugins: [configure(Reliable, { maxSize: 1000 }), Picky] });
  const send = (type, value) => a.get(Reliable).send(b.id, type, value);
  const Small = message('small', bytes());
  const sent = [
    ...range(4).map((n) => send(Count, n)),
    send(message('unknown'), 0),
    send(message('count', json()), 0),
    send(Small, new Uint8Array(11)),
    send(Small, new Uint8Array(50_000)),
    send(Count, 4),
  ];
  const tooLarge = 'MESSAGE_TOO_LARGE';
  const codes = [
    'ok',
    'REMOTE_ERROR',
    'REMOTE_ERROR',
    'REFUSED',
    'NO_HANDLER',
    'CODEC_MISMATCH',
    tooLarge,
    tooLarge,
    'ok',
  ];
  expect(await outcomesOf(sent)).toEqual(codes);
  await expect(sent[1]).rejects.toThrow(/rejected 'count': its handler failed$/);
  await expect(sent[2]).rejects.toMatchObject({ message: expect.stringMatching(/too even$/), data: { n: 2 } });
});

simulated('a rejection whose receipt was lost is repeated, not run again, even after a crash', async (sim) => {
  let runs = 0;
  const Failing = handling(() => Promise.reject(new Error(`run ${++runs}`)));
  const { a, b } = await pair(sim, {}, { plugins: [Reliable, Failing] });
  sim.partition(b, a, { oneWay: true });
  const { delivered } = await a.get(Reliable).enqueue(b.id, Count, 0);
  await sim.sleep(1000);
  a.peers.get(b.id).abort();
  await sim.crash(b);
  sim.heal();
  await sim.restart(b);
  expect([await outcomesOf([delivered]), runs]).toEqual([['REMOTE_ERROR'], 1]);
});

simulated('an offer that is dropped on its way opens no gap', async (sim) => {
  let offers = 0;
  class Dropper {
    validate = ({ name }) => name !== 'reliable/offer' || ++offers % 7 !== 3;
  }
  const heard = [];
  const { a, b } = await pair(sim, {}, { plugins: [Dropper, Reliable, handling((n) => heard.push(n))] });
  await Promise.all(range(20).map((n) => a.get(Reliable).send(b.id, Count, n)));
  expect(heard).toEqual(range(20));
});

simulated('entries for a node that is down outlast their sender, with its address', async (sim) => {
  const heard = [];
  const { a, b } = await pair(sim, {}, { plugins: [Reliable, handling((n) => heard.push(n))] });
  await sim.stop(b);
  const entries = await Promise.all(
    [1, 2, 3].map((n) => a.get(Reliable).enqueue(b.id, Count, n, n === 2 ? { ttl: 5000 } : {})),
  );
  await sim.stop(a);
  expect(new Set(await outcomesOf(entries.map(({ delivered }) => delivered)))).toEqual(new Set(['NODE_CLOSED']));

  await sim.sleep(6000);
  const [again, log] = [await sim.restart(a), []];
  again.get(Reliable).events.on('deliver', ({ bytes }) => log.push(Count.codec.decode(bytes)));
  again.get(Reliable).events.on('reject', (_, { code }) => log.push(code));
  await sim.restart(b);
  await sim.sleep(60_000);
  expect([heard, log, again.peers.size]).toEqual([[1, 3], ['EXPIRED', 1, 3], 0]);
  const stored = (await sim.snapshot()).nodes[0].store;
  expect(Object.keys(stored)).toEqual([expect.stringMatching(/v1\/numbering$/)]);
});

simulated('a sender that has lost its store, and whose clock is behind, is not taken for a duplicate', async (sim) => {
  const [key, heard] = [new Uint8Array(32).fill(1), []];
  const b = await sim.add({ plugins: [Reliable, handling((n) => heard.push(n))] });
  for (const n of range(2)) {
    const a = await sim.add({ key, skew: -n * 3_600_000 });
    await a.get(Reliable).send(b.addresses, Count, n);
    await a.close();
  }
  expect(heard).toEqual([0, 1]);
});

simulated('an entry that expires in the line of a slow handler is not run', async (sim) => {
  const heard = [];
  const { a, b } = await pair(
    sim,
    {},
    { plugins: [Reliable, handling((n) => sim.sleep(5000).then(() => heard.push(n)))] },
  );
  const sent = range(3).map((n) => a.get(Reliable).send(b.id, Count, n, { ttl: n === 1 ? 1000 : undefined }));
  expect([await outcomesOf(sent), heard]).toEqual([
    ['ok', 'EXPIRED', 'ok'],
    [0, 2],
  ]);
});

simulated('the outbox is bounded, by node and in all, and a cancel frees it', async (sim) => {
  const limits = { maxEntries: 3, maxBytes: 5000, maxTotalBytes: 8000 };
  const reliable = (await sim.add({ plugins: [configure(Reliable, limits)] })).get(Reliable);
  const [x, y, z] = ['a', 'b', 'c'].map((digit) => digit.repeat(64));
  const enqueue = (id, size) => reliable.enqueue(id, message('text', text()), 'x'.repeat(size));
  const [{ delivered }] = await Promise.all([...range(3).map(() => enqueue(x, 1)), enqueue(y, 4000)]);
  await expect(enqueue(x, 1)).rejects.toMatchObject({
    code: 'OUTBOX_FULL',
    message: expect.stringMatching(/'maxEntries' of 3/),
  });
  await expect(enqueue(y, 1000)).rejects.toThrow(/'maxBytes'/);
  await expect(enqueue(z, 3000)).rejects.toThrow(/'maxTotalBytes'/);
  expect([reliable.cancel(x), reliable.cancel(x), await outcomesOf([delivered])]).toEqual([3, 0, ['ABORTED']]);
  await enqueue(z, 3000);
  for (const to of ['192.0.2.1:1', [x, y], sim.nodes[0].id])
    await expect(enqueue(to, 1)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
});

simulated('positions are kept for a bounded number of senders', async (sim) => {
  const heard = [];
  const b = await sim.add({ plugins: [configure(Reliable, { maxSenders: 2 }), handling((n) => heard.push(n))] });
  const senders = await sim.addMany(4);
  for (const n of range(8)) await senders[n % 4].get(Reliable).send(b.addresses, Count, n);
  expect([heard, Object.keys((await sim.snapshot()).nodes[0].store).length]).toEqual([range(8), 2]);
});

simulated('a receiver without the plugin is named, and gets its entries once it has it', async (sim) => {
  const { logger, matching } = recordingLogger();
  const { a, b } = await pair(sim, { logger }, { plugins: [] });
  const sent = a.get(Reliable).send(b.id, Count, 1);
  await sim.sleep(600_000);
  expect(matching(/does not run Reliable/)).toHaveLength(1);
  await sim.restart(b, { plugins: [Reliable, handling(() => {})] });
  await sent;
});

simulated('an entry that cannot be stored is refused, and never sent', async (sim) => {
  const heard = [];
  const { a, b } = await pair(sim, {}, { plugins: [Reliable, handling((n) => heard.push(n))] });
  const store = a.get(Store);
  store.write = () => Promise.reject(new Error('The disk is full.'));
  await expect(a.get(Reliable).enqueue(b.id, Count, 1)).rejects.toMatchObject({ code: 'STORE_FAILED' });
  delete store.write;
  await a.get(Reliable).send(b.id, Count, 2);
  expect(heard).toEqual([2]);
});

simulated('a receiver that closes finishes one entry, and leaves the rest to its next run', async (sim) => {
  const heard = [];
  const Slow = handling((n) => sim.sleep(2000).then(() => heard.push(n)));
  const { a, b } = await pair(sim, {}, { plugins: [Reliable, Slow] });
  const sent = range(50).map((n) => a.get(Reliable).send(b.id, Count, n));
  await sim.sleep(1000);
  await sim.stop(b);
  expect(heard).toEqual([0]);
  await sim.restart(b);
  await Promise.all(sent);
  expect(heard).toEqual(range(50));
});

simulated('offers from links that have ended do not pile up behind a slow handler', async (sim) => {
  const [gate, heard] = [latch(), []];
  const Stuck = handling((n) => gate.opened.then(() => heard.push(n)));
  const { a, b } = await pair(sim, {}, { plugins: [Reliable, Stuck] });
  let held = 0;
  b.get(Seams).wrapHandlers((handler, { name }) => {
    if (name !== 'reliable/offer') return handler;
    return (offer, ctx) => {
      held++;
      return handler(offer, ctx).finally(() => held--);
    };
  });
  const sent = range(10).map((n) => a.get(Reliable).send(b.id, Count, n));
  for (const _ of range(5)) {
    await sim.sleep(15_000);
    a.peers.get(b.id).abort();
  }
  await sim.sleep(15_000);
  expect(held).toBe(11);
  gate.open();
  await Promise.all(sent);
  expect(heard).toEqual(range(10));
});

simulated('a send that nobody awaits is logged if it fails, and is no unhandled rejection', async (sim) => {
  const { logger, matching } = recordingLogger();
  const { a, b } = await pair(sim, { logger, plugins: [configure(Reliable, { maxEntries: 1 })] });
  a.get(Reliable).send(b.id, Count, 1);
  await sim.sleep(2000);
  a.get(Reliable).send('a'.repeat(64), Count, 2);
  a.get(Reliable).enqueue('a'.repeat(64), Count, 3);
  await sim.sleep(2000);
  await a.close();
  expect([matching(/^warn NO_HANDLER/).length, matching(/^warn OUTBOX_FULL/).length]).toEqual([1, 1]);
});
