import { getEventListeners } from 'node:events';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { ScopedClock } from '../../src/platform/scoped-clock.js';
import { systemClock } from '../../src/platform/system-clock.js';
import { node, project } from '../support/programs.js';

const nextTurn = () => new Promise<void>((resolve) => systemClock.nextTurn(resolve));

test('defer runs after a chain of awaits and before I/O, and a nested one after further promises', async () => {
  const order: string[] = [];
  const turn = nextTurn().then(() => order.push('turn'));
  systemClock.defer(() => {
    order.push('first');
    systemClock.defer(() => order.push('nested'));
    Promise.resolve()
      .then(() => {})
      .then(() => order.push('promise'));
  });
  for (let count = 0; count < 100; count++) await null;
  order.push('awaits');
  systemClock.defer(() => order.push('second'));
  await turn;
  expect(order).toEqual(['awaits', 'first', 'second', 'promise', 'nested', 'turn']);
});

test('a sleep that nobody awaits neither crashes nor holds the process when its node closes', async () => {
  const folder = project({
    'main.js': `import { Clock, createNode } from 'peerbus';
      const node = await createNode();
      node.get(Clock).sleep(3_600_000);
      await node.close();
      node.get(Clock).sleep(3_600_000);`,
  });
  expect(await node(['main.js'], folder)).toEqual({ code: 0, stdout: '', stderr: '' });
});

describe('under fake timers', () => {
  beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
  afterEach(() => void vi.useRealTimers());

  function scoped() {
    const errors: unknown[] = [];
    return { errors, clock: new ScopedClock(systemClock, (thrown) => errors.push(thrown)) };
  }

  test('a delay past 2^31 ms is kept in full, and can be cancelled late', () => {
    const [kept, cancelled] = [vi.fn(), vi.fn()];
    systemClock.after(2 ** 32, kept);
    const timer = systemClock.after(2 ** 32, cancelled);
    vi.advanceTimersByTime(2 ** 32 - 1);
    timer.cancel();
    expect(kept).not.toHaveBeenCalled();
    vi.advanceTimersByTime(1);
    expect([kept.mock.calls.length, cancelled.mock.calls.length]).toEqual([1, 0]);
  });

  test('what callbacks throw or reject is reported, and an interval goes on', async () => {
    const { clock, errors } = scoped();
    const fail = (what: string) => () => {
      throw what;
    };
    clock.every(10, fail('every'));
    clock.after(15, () => Promise.reject('after'));
    clock.defer(fail('defer'));
    clock.nextTurn(fail('turn'));
    await nextTurn();
    await vi.advanceTimersByTimeAsync(20);
    expect(errors).toEqual(['defer', 'turn', 'every', 'after', 'every']);
  });

  test('close ends timers and sleeps, now and later, but not defer or nextTurn', async () => {
    const { clock } = scoped();
    const { signal } = new AbortController();
    const passed = vi.fn();
    clock.every(10, passed);
    const sleeps = [clock.sleep(10, { signal })];
    clock.close();
    clock.after(10, passed).cancel();
    clock.after(10, passed);
    sleeps.push(clock.sleep(10));
    clock.defer(() => passed('defer'));
    clock.nextTurn(() => passed('turn'));
    expect([vi.getTimerCount(), getEventListeners(signal, 'abort').length]).toEqual([0, 0]);
    for (const sleep of sleeps) await expect(sleep).rejects.toMatchObject({ code: 'NODE_CLOSED' });
    await nextTurn();
    expect(passed.mock.calls).toEqual([['defer'], ['turn']]);
  });

  test('a sleep ends on time or by its signal, and leaves nothing behind', async () => {
    const { clock } = scoped();
    const controller = new AbortController();
    const { signal } = controller;
    const [short, long] = [clock.sleep(10, { signal }), clock.sleep(20, { signal })];
    vi.advanceTimersByTime(10);
    await short;
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    controller.abort();
    for (const sleep of [long, clock.sleep(1, { signal })]) {
      await expect(sleep).rejects.toMatchObject({ code: 'ABORTED' });
    }
    expect(vi.getTimerCount()).toBe(0);
  });
});
