import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { constants, deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as browser from '../../src/platform/browser.js';
import * as node from '../../src/platform/node.js';

const PLATFORMS = Object.entries({ node, browser });

test('both platforms export the same names', () => {
  expect(Object.keys(browser).sort()).toEqual(Object.keys(node).sort());
});

describe.each(PLATFORMS)('%s', (_, platform) => {
  test('inflates what either platform deflated, to the byte of its limit', () => {
    const run = fc.tuple(
      fc.uint8Array({ minLength: 2, maxLength: 500, size: 'max' }),
      fc.integer({ min: 1, max: 300 }),
    );
    const property = fc.property(fc.array(run, { minLength: 1 }), (runs) => {
      const bytes = Buffer.concat(runs.flatMap(([piece, count]) => Array(count).fill(piece)));
      for (const [, { deflate }] of PLATFORMS) {
        const packed = deflate(bytes);
        expect(bytes.equals(platform.inflate(packed, bytes.length))).toBe(true);
        expect(() => platform.inflate(packed, bytes.length - 1)).toThrow();
      }
    });
    fc.assert(property, { seed: 1951, numRuns: 25 });
  });

  test('short results of compression hold little more memory than their bytes', () => {
    const held = (results: Uint8Array[]) =>
      [...new Set(results.map(({ buffer }) => buffer))].reduce((sum, { byteLength }) => sum + byteLength, 0);
    const packed = Array.from({ length: 200 }, () => platform.deflate(new Uint8Array(300)));
    expect(held(packed)).toBeLessThan(200 * 500);
    expect(held(packed.map((bytes) => platform.inflate(bytes, 300)))).toBeLessThan(200 * 500);
  });

  test('inflates the largest stored blocks', () => {
    const bytes = Buffer.from(platform.randomBytes(300_000));
    expect(bytes.equals(platform.inflate(deflateRawSync(bytes, { level: 0 }), bytes.length))).toBe(true);
  });

  test('stops at the limit, before it reaches the end of a bomb', () => {
    // It has no last block, so reading it all would give another error.
    const bomb = deflateRawSync(Buffer.alloc(16 * 2 ** 20), { finishFlush: constants.Z_SYNC_FLUSH });
    expect(() => platform.inflate(bomb, 1000)).toThrow(/1000 (B|bytes)/);
  });

  test('refuses data that is cut short anywhere', () => {
    const packed = node.deflate(Buffer.from(Array.from({ length: 200 }, (_, index) => index ** 2).join()));
    for (let length = 0; length < packed.length; length++) {
      expect(() => platform.inflate(packed.subarray(0, length), 10_000), `${length} B`).toThrow();
    }
  });

  test('fills a large request for random bytes to its end', () => {
    expect(new Set(platform.randomBytes(140_000).subarray(-1000)).size).toBeGreaterThan(200);
  });

  test.each(['endOfTick', 'nextTurn'])('%s runs callbacks in order, after a chain of awaits', async (name) => {
    const order = [];
    platform[name](() => order.push('first'));
    const done = new Promise((resolve) => platform[name](() => resolve(order.push('second'))));
    for (let step = 0; step < 20; step++) await null;
    order.push('awaits');
    await done;
    expect(order).toEqual(['awaits', 'first', 'second']);
  });
});

test('the browser gives up on a long tail behind the last block', () => {
  const padded = Buffer.concat([node.deflate(Buffer.from('hello')), Buffer.alloc(2 ** 20)]);
  expect(() => browser.inflate(padded, 5)).toThrow(/inflate to nothing/);
});

test("the browser's turns keep a process alive while one is due, and no longer", async () => {
  const program = `
    import { nextTurn } from '${new URL('../../src/platform/browser.ts', import.meta.url)}';
    nextTurn(() => nextTurn(() => setTimeout(() => nextTurn(() => console.log('ran')))));`;
  const flags = ['--import', 'tsx', '--input-type=module', '--eval', program];
  expect((await promisify(execFile)(process.execPath, flags, { timeout: 50_000 })).stdout).toBe('ran\n');
});
