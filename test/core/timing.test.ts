import { Container } from 'inversify';
import { bytes, Clock, configure, json, message, request } from 'peerbus';
import { Memory } from 'peerbus/memory';
import { expect, test } from 'vitest';
import { systemClock } from '../../src/platform/system-clock.js';
import { latch, onTcp, pair, range, type World } from '../support/world.js';

/** Time that moves only when the test says. Nodes on the memory transport need only turns of the event loop besides. */
class ManualClock extends Clock {
  time = 0;
  timers = new Set<{ at: number; callback(): unknown }>();
  now = () => this.time;
  wall = this.now;
  defer = (callback) => systemClock.defer(callback);
  nextTurn = systemClock.nextTurn;
  track = systemClock.track;
  after(delay: number, callback: () => unknown) {
    const timer = { at: this.time + delay, callback };
    this.timers.add(timer);
    return { cancel: () => void this.timers.delete(timer) };
  }
  async advance(duration: number) {
    for (const end = this.time + duration; this.time < end; ) {
      for (const _ of range(10)) await new Promise(setImmediate);
      this.time += 100;
      for (const timer of [...this.timers]) if (timer.at <= this.time && this.timers.delete(timer)) timer.callback();
    }
    for (const _ of range(10)) await new Promise(setImmediate);
  }
}

function timed(name: string, body: (world: World, clock: ManualClock, wire: { cut: boolean }) => Promise<void>) {
  test(name, () =>
    onTcp(async (world) => {
      const [clock, container, wire] = [new ManualClock(), new Container(), { cut: false }];
      container.bind(Clock).toConstantValue(clock);
      const plugins = [configure(Memory, { tap: (chunk) => (wire.cut ? [] : [chunk]) })];
      await body(
        { ...world, add: (options) => world.add({ listen: 'memory://0', container, plugins, ...options }) },
        clock,
        wire,
      );
    }),
  );
}

timed('a silent peer is dropped within 30 s, and an idle one is not', async (world, clock, wire) => {
  const { a, toB } = await pair(world);
  await clock.advance(121_000);
  wire.cut = true;
  await clock.advance(10_000);
  expect(toB.connected).toBe(true);
  await clock.advance(20_000);
  expect([a.peers.size, (await toB.closed).code]).toEqual([0, 'TIMEOUT']);
  await clock.advance(2000);
});

timed('a saturated link to stuck handlers stays up for many keepalive periods', async (world, clock) => {
  const Blob = message('blob', bytes());
  const { b, toA, toB } = await pair(world);
  const gate = latch();
  b.on(Blob, () => gate.opened);
  for (const _ of range(3000)) toB.send(Blob, new Uint8Array(1000));
  await clock.advance(200_000);
  expect([toA.connected, toB.connected, toB.stats.queued > 0]).toEqual([true, true, true]);
  gate.open();
});

timed('a link that nobody holds closes after 10 s with nothing in flight', async (world, clock) => {
  const Slow = request('slow', json(), json(), { timeout: 60_000 });
  const [a, b] = [await world.add(), await world.add()];
  b.on(Slow, () => clock.sleep(25_000));
  const peer = await a.connect(b.addresses, { transient: true });
  const reply = peer.request(Slow, 0);
  await clock.advance(34_000);
  await reply;
  expect(peer.connected).toBe(true);
  await clock.advance(2000);
  expect(await peer.closed).toMatchObject({ code: 'IDLE', drained: true });
});
