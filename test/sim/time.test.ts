import { readFile } from 'node:fs/promises';
import { setTimeout as realSleep } from 'node:timers/promises';
import { Clock, inject } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test, vi } from 'vitest';
import { range } from '../support/world.js';

const never = () => new Promise<never>(() => {});

test('a day passes at once, and timers fire in order at their exact times', () =>
  simulate({ seed: 1 }, async (sim) => {
    const clock = (await sim.add()).get(Clock);
    const [fired, wall] = [[] as unknown[], clock.wall()];
    for (const [name, delay] of Object.entries({ c: 86_400_000, a: 5, b: 5 })) {
      clock.after(delay, () => fired.push([name, sim.now()]));
    }
    clock.after(7, () => fired.push('cancelled')).cancel();
    await sim.sleep(86_400_000);
    expect(fired).toEqual([
      ['a', 5],
      ['b', 5],
      ['c', 86_400_000],
    ]);
    expect(clock.wall() - wall).toBe(86_400_000);
  }));

test('time stands still until promises, ticks and deferred calls have all run', () =>
  simulate({ seed: 1 }, async (sim) => {
    const clock = (await sim.add()).get(Clock);
    clock.every(1, () => {});
    for (const _ of range(600)) {
      await new Promise((resolve) => process.nextTick(resolve));
      await new Promise<void>((resolve) => clock.defer(resolve));
      await new Promise<void>((resolve) => clock.nextTurn(resolve));
    }
    expect(sim.now()).toBe(0);
  }));

test('a loop that only yields lets time pass, so it can end', () =>
  simulate({ seed: 1 }, async (sim) => {
    const clock = (await sim.add()).get(Clock);
    while (sim.now() < 50) await new Promise<void>((resolve) => clock.nextTurn(resolve));
    expect(sim.now()).toBe(50);
  }));

test('time waits for tracked work, whose results come in the order that it began', () =>
  simulate({ seed: 1 }, async (sim) => {
    (await sim.add()).get(Clock).every(1, () => {});
    const order: number[] = [];
    await Promise.all([30, 1, 15].map((delay) => sim.track(realSleep(delay)).then(() => order.push(delay))));
    await expect(sim.track(readFile('/no/such/file'))).rejects.toMatchObject({ code: 'ENOENT' });
    const nested = async () => (await sim.track(realSleep(1, 1))) + (await sim.track(realSleep(1, 2)));
    expect([order, await sim.track(nested()), sim.now()]).toEqual([[30, 1, 15], 3, 0]);
  }));

test('a wait that can never end fails and says so, with or without periodic timers', async () => {
  await expect(simulate({ seed: 3 }, never)).rejects.toMatchObject({
    code: 'DEADLOCK',
    message: expect.stringMatching(/can never happen.*PEERBUS_SEED=3$/s),
  });
  const ticking = async (sim) => {
    await sim.link('chain', await sim.addMany(2));
    await never();
  };
  await expect(simulate({ seed: 3 }, ticking)).rejects.toMatchObject({
    code: 'TIME_LIMIT',
    message: expect.stringMatching(/3600000 virtual ms.*can never happen.*timeLimit/),
  });
  await expect(simulate({ timeLimit: 500 }, (sim) => sim.sleep(60_000))).rejects.toThrow(/limit of 500 virtual/);
  const polling = async (sim) => {
    for (;;) await sim.sleep(1000);
  };
  await expect(simulate(polling)).rejects.toMatchObject({ code: 'TIME_LIMIT' });
});

test('every plugin is cleaned up, also after a failure, and the simulation then refuses work', async () => {
  let cleaned = 0;
  class Tidy {
    clock = inject(Clock);
    async cleanup() {
      await this.clock.track(realSleep(5));
      await this.clock.sleep(100);
      cleaned++;
    }
  }
  const failing = simulate(async (sim) => {
    await sim.link('full', await sim.addMany(3, { plugins: [Tidy] }));
    throw 'no Error';
  });
  await expect(failing).rejects.toMatchObject({ cause: 'no Error', seed: expect.any(Number) });
  expect(cleaned).toBe(3);
  const ended = await simulate((sim) => sim);
  for (const work of [ended.add(), ended.sleep(1)]) await expect(work).rejects.toThrow(/has ended/);
});

test("it runs under a test runner's fake timers", async () => {
  vi.useFakeTimers();
  try {
    expect(await simulate((sim) => sim.sleep(1000).then(() => sim.now()))).toBe(1000);
  } finally {
    vi.useRealTimers();
  }
});

test("a node's wall clock can be wrong", () =>
  simulate(async (sim) => {
    const [right, wrong] = [await sim.add(), await sim.add({ skew: -5000 })];
    expect(right.get(Clock).wall() - wrong.get(Clock).wall()).toBe(5000);
  }));
