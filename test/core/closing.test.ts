import { bytes, Clock, type Context, inject, json, LocalNode, message, type Peer, plugin, request } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, errorsOf, latch, pair, range } from '../support/world.js';

const Count = message('count', json<number>());
const Quit = request('quit');

for (const how of ['close', 'disconnect']) {
  behaviour(`10,000 sends that nobody awaits all arrive before ${how} resolves`, async (world) => {
    const Padded = message('padded', json<[number, string]>());
    const { a, b, toA, toB } = await pair(world);
    const seen: number[] = [];
    b.on(Padded, ([n]) => seen.push(n) && world.sleep(1));
    for (const n of range(10_000)) toB.send(Padded, [n, 'x'.repeat(1000)]);
    await (how === 'close' ? a.close() : toB.disconnect('done'));
    expect(seen).toEqual(range(10_000));
    const code = how === 'close' ? 'NODE_CLOSED' : 'DISCONNECTED';
    expect(await toB.closed).toMatchObject({ code, remote: false, drained: true });
    expect(await toA.closed).toMatchObject({ code, remote: true, message: (await toB.closed).message });
    expect([a.peers.size, b.peers.size]).toEqual([0, 0]);
  });
}

behaviour('both ends may close at once, each with messages on the way', async (world) => {
  const { a, b, toA, toB } = await pair(world);
  const counts = [0, 0];
  for (const [index, node] of [a, b].entries())
    node.on(Count, () => ++counts[index] && world.sleep(1), { concurrency: 20 });
  for (const n of range(2000)) for (const peer of [toA, toB]) peer.send(Count, n);
  await Promise.all([a.close(), b.close(), a.close()]);
  expect(counts).toEqual([2000, 2000]);
});

behaviour('a slow receiver is waited for as long as it makes progress', async (world) => {
  const { b, toB } = await pair(world, { limits: { closeTimeout: 1000 } }, { limits: { closeTimeout: 1000 } });
  let count = 0;
  b.on(Count, () => ++count && world.sleep(50), { concurrency: 1 });
  for (const n of range(40)) toB.send(Count, n);
  await toB.disconnect();
  expect([count, (await toB.closed).drained]).toEqual([40, true]);
});

behaviour('a receiver that makes no progress is cut, and the reason says so', async (world) => {
  const { b, toB } = await pair(world, { limits: { closeTimeout: 200 } });
  b.on(Count, () => latch().opened, { concurrency: 1 });
  for (const n of range(2)) toB.send(Count, n);
  await toB.disconnect();
  expect(await toB.closed).toMatchObject({ code: 'CLOSE_TIMEOUT', drained: false });
});

for (const how of ['the caller drains', 'the handler drains', 'the handler aborts']) {
  behaviour(`compressed replies that take many turns to inflate all arrive when ${how}`, async (world) => {
    const Zeros = request('zeros', json<number>(), bytes(), { compress: true });
    const { b, toA, toB } = await pair(world);
    b.on(Zeros, (size) => new Uint8Array(size));
    const sizes = range(8).map(() => toB.request(Zeros, 4 << 20).then(({ length }) => length, String));
    if (how === 'the caller drains') toB.disconnect();
    else {
      const stop = b.events.on('message', () => {
        if (toA.stats.messagesSent < 8) return;
        stop();
        b.get(Clock).nextTurn(() => (how === 'the handler drains' ? toA.disconnect() : toA.abort()));
      });
    }
    expect(await Promise.all(sizes)).toEqual(Array(8).fill(4 << 20));
    expect((await toB.closed).drained).toBe(how !== 'the handler aborts');
  });
}

behaviour('cancelled requests do not hold up a drain, whether they run on or still wait', async (world) => {
  const { b, toA, toB } = await pair(world, { limits: { closeTimeout: 2000 } });
  b.on(Quit, () => latch().opened, { concurrency: 1 });
  const controller = new AbortController();
  for (const n of range(2)) toB.request(Quit, n, { signal: controller.signal });
  await world.until(() => toA.stats.messagesReceived === 2);
  const closing = toB.disconnect();
  await world.until(() => !toA.connected);
  controller.abort();
  await closing;
  expect(await toB.closed).toMatchObject({ code: 'DISCONNECTED', drained: true });
});

behaviour('after the end, every call fails with a code', async (world) => {
  const { a, b, toB } = await pair(world);
  const closing = a.close();
  const calls = () => [toB.send(Count, 1), toB.request(Quit, 0), a.broadcast(Count, 1), a.connect(b.addresses)];
  const codes = async () => Promise.all(calls().map((call) => call.catch(({ code }) => code)));
  const expected = ['PEER_CLOSED', 'PEER_CLOSED', 'NODE_CLOSED', 'NODE_CLOSED'];
  expect(await codes()).toEqual(expected);
  await closing;
  expect(await codes()).toEqual(expected);
  expect(String(await toB.closed)).toBe('NODE_CLOSED: The node has closed.');
});

const places: Record<string, (end: (peer: Peer) => Promise<void>) => object> = {
  admit: (end) => ({ admit: end }),
  peerConnect: (end) => ({ peerConnect: end }),
  validate: (end) => ({ validate: async ({ peer }: Context) => end(await peer) }),
  receive: (end) => ({ receive: ({ peer }: Context) => end(peer) }),
  handler: (end) => inject(LocalNode).on(Count, (_, { peer }) => end(peer), { concurrency: 1 }),
  exclusive: (end) => inject(LocalNode).on(Count, (_, ctx) => ctx.exclusive(() => end(ctx.peer))),
  'request handler': (end) => inject(LocalNode).on(Quit, (_, { peer }) => end(peer)),
};
for (const [place, install] of Object.entries(places)) {
  behaviour(`close and disconnect may be awaited from: ${place}`, async (world) => {
    for (const how of ['close', 'disconnect']) {
      const returned = latch();
      class Ender {
        constructor() {
          const node = inject(LocalNode);
          const end = (peer: Peer) => (how === 'close' ? node.close() : peer.disconnect()).then(returned.open);
          Object.assign(this, install(end));
        }
      }
      // The test would time out before a close that waited for its own caller did.
      const limits = { closeTimeout: 3_600_000 };
      const [a, b] = [await world.add({ limits }), await world.add({ limits, plugins: [Ender] })];
      const peer = await a.connect(b.addresses).catch(() => undefined);
      for (const n of range(3)) peer?.send(Count, n);
      peer?.request(Quit, 0);
      await returned.opened;
      expect(b.peers.size).toBe(0);
    }
  });
}

behaviour('hooks run in dependency order, paired, and cleanup in reverse', async (world) => {
  const log: string[] = [];
  const logging = (name: string) =>
    class {
      startup = () => log.push(`${name} startup`);
      ready = () => log.push(`${name} ready`);
      peerConnect = (peer: Peer) => log.push(`${name} connect`) && peer.abort();
      peerDisconnect = () => log.push(`${name} disconnect`);
      cleanup = () => log.push(`${name} cleanup`);
    };
  @plugin()
  class Base extends logging('base') {}
  class Top extends logging('top') {
    base = inject(Base);
    node = inject(LocalNode);
    override cleanup = () => log.push('top cleanup') && (this.node.close() as never);
  }
  const b = await world.add({ plugins: [Top] });
  await (await world.add()).connect(b.addresses).catch(() => {});
  await b.close();
  const both = (hook: string) => [`base ${hook}`, `top ${hook}`];
  expect(log).toEqual([...['startup', 'ready', 'connect', 'disconnect'].flatMap(both), ...both('cleanup').reverse()]);
});

behaviour('a failed start cleans up what had started', async (world) => {
  const log: unknown[] = [];
  class First {
    node = inject(LocalNode);
    async startup() {
      log.push(this.node.addresses.length, await this.node.connect('ab'.repeat(32)).catch(({ code }) => code));
    }
    cleanup = () => log.push('first cleaned');
  }
  class Second {
    startup = () => Promise.reject(new Error('no database'));
    cleanup = () => log.push('second cleaned');
  }
  await expect(world.add({ plugins: [First, Second] })).rejects.toMatchObject({
    code: 'PLUGIN_FAILED',
    message: 'Second.startup() failed: no database',
  });
  expect(log).toEqual([1, 'NOT_STARTED', 'first cleaned']);
});

behaviour("a plugin's timers end with the node, and their errors are reported", async (world) => {
  const node = await world.add();
  const errors = errorsOf(node);
  const clock = node.get(Clock);
  clock.every(5, () => Promise.reject(new Error('tick')));
  const sleeping = clock.sleep(3_600_000);
  await world.until(() => errors.length > 1);
  await node.close();
  await expect(sleeping).rejects.toMatchObject({ code: 'NODE_CLOSED' });
  const count = errors.length;
  await world.sleep(30);
  expect(errors).toHaveLength(count);
});
