import { describe, expect, test } from 'vitest';
import { type Conditions, DIALECTS, Path } from './path.js';

const SIZE = 4_000_000;
/** 10 Mbit/s, a round trip of 50 ms, and as long a queue. */
const LINE = { rate: 1250, delay: 25, buffer: 50 };
const [[, UTP], [, KCP]] = DIALECTS;

/** What a transfer made of the line, in the model's time. */
function measure(dialect, conditions: Conditions = {}) {
  const path = new Path(dialect, { ...LINE, ...conditions });
  const time = path.transfer(SIZE);
  const late = path.waits.slice(-500).sort((a, b) => a - b);
  const { sent, dropped } = path.dialer;
  return { use: SIZE / time / LINE.rate, dropped: dropped / sent, overhead: sent / SIZE - 1, queue: late[250] };
}

describe.each(DIALECTS)('%s', (_, dialect) => {
  test('fills a line without flooding it', () => {
    const { use, dropped } = measure(dialect);
    expect(use).toBeGreaterThan(0.8);
    expect(dropped).toBeLessThan(0.05);
  });

  test('keeps the queue short in a buffer of two seconds', () => {
    const { use, queue } = measure(dialect, { buffer: 2000 });
    expect(use).toBeGreaterThan(0.8);
    expect(queue).toBeLessThan(120);
  });

  test('backs off where packets are dropped with no delay to warn of it', () => {
    expect(measure(dialect, { buffer: 3 }).dropped).toBeLessThan(0.15);
  });

  test('takes reordering for no loss', () => {
    expect(measure(dialect, { jitter: 20, buffer: 2000 }).overhead).toBeLessThan(0.05);
  });

  test('resends little but what was lost', () => {
    const { overhead, dropped } = measure(dialect, { loss: 0.1 });
    expect(overhead).toBeLessThan(dropped + 0.06);
  });
});

test('at 10% loss, KCP keeps most of the line, and uTP yields it', () => {
  expect(measure(KCP, { loss: 0.1 }).use).toBeGreaterThan(0.7);
  const { use } = measure(UTP, { loss: 0.1 });
  expect(use).toBeGreaterThan(0.1);
  expect(use).toBeLessThan(0.2);
});

test.each([1, 20, 300])(
  'uTP recovers from %i ms of loss with a peer that tells of 30 segments, as libutp does',
  (time) => {
    const parse = (bytes) => {
      const packet = UTP.parse(bytes);
      return { ...packet, selected: packet.selected.subarray(0, 4) };
    };
    const path = new Path({ ...UTP, parse }, { rate: 12_500, delay: 5, buffer: 50 });
    path.dialer.connection.write(new Uint8Array(SIZE));
    path.run(1000, () => path.listener.received > 1_000_000);
    path.conditions.buffer = -1;
    path.run(time);
    path.conditions.buffer = 50;
    expect(path.dialer.dropped).toBeGreaterThan(0);
    expect(path.run(3000, () => path.listener.received === SIZE)).toBe(true);
  },
);
