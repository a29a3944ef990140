import { expect, test } from 'vitest';
import { systemRandom } from '../../src/platform/system-random.js';

test('draws never repeat or share memory, across refills of the pool', () => {
  const draws = Array.from({ length: 2000 }, (_, index) => {
    systemRandom.float();
    return systemRandom.bytes(16 + (index % 600));
  });
  expect(draws.every((draw, index) => draw.buffer.byteLength === 16 + (index % 600))).toBe(true);
  for (const start of [0, -16]) {
    const ends = draws.map((draw) => Buffer.from(draw.subarray(start).subarray(0, 16)).toString('hex'));
    expect(new Set(ends).size).toBe(draws.length);
  }
});

test('floats fill the range from 0 to 1 evenly', () => {
  const counts = new Array(10).fill(0);
  for (let draw = 0; draw < 100_000; draw++) counts[Math.floor(systemRandom.float() * 10)]++;
  expect(counts).toHaveLength(10);
  // Ten standard deviations.
  for (const count of counts) expect(Math.abs(count - 10_000)).toBeLessThan(950);
});

test.each([-1, 1.5, Number.NaN])('a length of %s is refused', (length) => {
  expect(() => systemRandom.bytes(length)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
});
