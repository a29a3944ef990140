import { bytes, message, type Priority } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';

const PIECE = new Uint8Array(64 * 1024);

/** Floods a line of 10 MB/s and 100 ms for a while, and gives the share of it that the last second used. */
function flood(priority: Priority, slowsDown: boolean) {
  return simulate({ seed: 1, latency: 50, bandwidth: 10e6 }, async (sim) => {
    const Bulk = message('bulk', bytes(), { priority });
    const [a, b] = await sim.addMany(2);
    const arrivals: number[] = [];
    b.on(Bulk, (_, ctx) => {
      arrivals.push(sim.now());
      if (slowsDown && sim.now() > 1500 && sim.now() < 6000) return ctx.exclusive(() => sim.sleep(50));
    });
    const peer = await a.connect(b.addresses);
    const end = slowsDown ? 9000 : 3000;
    while (sim.now() < end) await peer.send(Bulk, PIECE);
    return (arrivals.filter((at) => at >= end - 1000 && at < end).length * PIECE.length) / 10e6;
  });
}

test.each(['normal', 'low'] as const)('a %s lane grows its window to fill a long line', async (priority) => {
  expect(await flood(priority, false)).toBeGreaterThan(0.9);
});

test('a low lane whose window shrank behind a slow reader fills the line again', async () => {
  expect(await flood('low', true)).toBeGreaterThan(0.9);
});
