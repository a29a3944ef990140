import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { DIALECTS, Path, pattern } from './path.js';

const share = (max: number) => fc.integer({ min: 0, max }).map((percent) => percent / 100);
const conditions = fc.record({
  seed: fc.nat(),
  delay: fc.constantFrom(0.1, 5, 50, 400),
  jitter: fc.constantFrom(0, 2, 100),
  loss: share(30),
  duplication: share(30),
  packetSize: fc.integer({ min: 548, max: 1472 }),
});
// Those near the top make ids and sequence numbers wrap at once.
const nonce = fc.oneof(fc.integer({ min: 0, max: 2 ** 32 - 1 }), fc.constantFrom(0, 0xffff_ffff, 0xfff0_fff0));
const nonces = fc.tuple(nonce, nonce);
const writes = fc.array(fc.record({ size: fc.nat(30_000), pause: fc.nat(300), back: fc.boolean() }), { maxLength: 10 });
const RUNS = runs(30);
const HOUR = 3_600_000;

describe.each(DIALECTS)('%s', (_, dialect) => {
  /** A path whose ends are both open. */
  function connected(...setup) {
    const path = new Path(dialect, ...setup);
    path.dialer.connection.write(Uint8Array.of(0));
    expect(path.run(HOUR, () => path.listener.received === 1)).toBe(true);
    path.listener.chunks.length = path.listener.received = 0;
    return path;
  }
  const closed = ({ dialer, listener }: Path) => [dialer, listener].every((end) => end.connection.state === 'closed');

  test('both directions arrive once and in order, under loss, duplication and reordering', () => {
    const property = fc.property(conditions, nonces, writes, (conditions, nonces, writes) => {
      const path = connected(conditions, nonces);
      const { dialer, listener } = path;
      const [out, home] = [[], []];
      for (const [index, { size, pause, back }] of writes.entries()) {
        const bytes = pattern(size, index);
        (back ? home : out).push(bytes);
        (back ? listener : dialer).connection.write(bytes);
        path.run(pause);
      }
      const [there, here] = [Buffer.concat(out), Buffer.concat(home)];
      path.run(HOUR, () => listener.received >= there.length && dialer.received >= here.length);
      path.run(2000);
      expect(listener.bytes.equals(there) && dialer.bytes.equals(here)).toBe(true);
      expect(Math.max(dialer.largest, listener.largest)).toBeLessThanOrEqual(conditions.packetSize);
    });
    fc.assert(property, RUNS);
  });

  test('an end delivers all that was written, and then both sides close in order', () => {
    const property = fc.property(conditions, nonces, fc.nat(60_000), fc.boolean(), (conditions, nonces, size, back) => {
      const path = connected(conditions, nonces);
      const [from, to] = back ? [path.listener, path.dialer] : [path.dialer, path.listener];
      from.connection.write(pattern(size));
      from.connection.end();
      expect(path.run(HOUR, () => closed(path))).toBe(true);
      expect(to.bytes.equals(pattern(size))).toBe(true);
      expect([from.connection.failure, to.connection.failure]).toEqual([undefined, undefined]);
    });
    fc.assert(property, RUNS);
  });

  test('two ends that cross both close in order, however much each had yet to send', () => {
    const property = fc.property(conditions, fc.nat(60_000), fc.nat(60_000), (conditions, ...sizes) => {
      const path = connected(conditions);
      const ends = [path.dialer, path.listener].map((end) => end.connection);
      for (const end of ends) {
        end.write(pattern(sizes.pop()));
        end.end();
      }
      expect(path.run(HOUR, () => closed(path))).toBe(true);
      expect(ends.map((end) => end.failure)).toEqual([undefined, undefined]);
    });
    fc.assert(property, RUNS);
  });

  test('an abort is never taken for an end, even if its reset is lost', () => {
    const property = fc.property(conditions, fc.nat(500), (conditions, time) => {
      const path = connected(conditions);
      path.dialer.connection.write(pattern(100_000));
      path.run(time);
      path.dialer.connection.abort(path.now);
      expect(path.run(HOUR, () => closed(path))).toBe(true);
      expect(path.listener.connection.failure).toBeDefined();
      expect(path.listener.bytes.equals(pattern(path.listener.received))).toBe(true);
    });
    fc.assert(property, RUNS);
  });

  test('a reader that stops holds up the writer at one window, for as long as it likes', () => {
    const path = connected({ loss: 0.05 });
    const bytes = pattern(2_000_000);
    path.listener.paused = true;
    path.dialer.connection.write(bytes);
    path.run(600_000);
    expect(bytes.length - path.dialer.connection.queued).toBeLessThanOrEqual(1001 * 1212);
    path.listener.paused = false;
    expect(path.run(60_000, () => path.listener.received === bytes.length)).toBe(true);
    expect(path.listener.bytes.equals(bytes)).toBe(true);
  });

  test('an idle connection stays up, survives an outage of 40 s, and fails after 60 s of silence', () => {
    const path = connected();
    const { sent } = path.dialer;
    path.run(HOUR);
    expect(path.dialer.sent - sent).toBeGreaterThanOrEqual((HOUR / 15_000 - 1) * 20);

    path.conditions.loss = 1;
    path.dialer.connection.write(pattern(500_000));
    path.run(40_000);
    expect(path.dialer.dropped).toBeLessThan(100_000);
    path.conditions.loss = 0;
    expect(path.run(5000, () => path.listener.received === 500_000)).toBe(true);

    path.conditions.loss = 1;
    expect(path.run(59_000, () => closed(path))).toBe(false);
    expect(path.run(2000, () => closed(path))).toBe(true);
    expect(path.dialer.connection.failure).toBe('silence');
  });
});

test("uTP's 16-bit sequence numbers go all the way round", () => {
  const path = new Path(DIALECTS[0][1], { delay: 1, packetSize: 548 });
  const { connection } = path.dialer;
  const bytes = pattern(70_000);
  path.run(10);
  // A byte to a packet.
  for (let index = 0; index < bytes.length; index++) {
    connection.write(bytes.subarray(index, index + 1));
    path.run(100, () => connection.queued === 0);
  }
  path.run(100);
  expect(path.listener.chunks.length).toBe(bytes.length);
  expect(path.listener.bytes.equals(bytes)).toBe(true);
});
