// TCP frees spent buffers at once. These hold that nothing which a user can still see is among them.
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { bytes, message, stream } from 'peerbus';
import { expect, test } from 'vitest';
import { latch, onTcp, pair } from '../support/world.js';

const NOISE = randomBytes(700_000);
const size = fc.oneof(fc.nat(20), fc.integer({ min: 65_480, max: 65_540 }), fc.nat(70_000), fc.nat(NOISE.length));
const SIZES = fc.sample(size, { seed: 1, numRuns: 300 });
const isIntact = (value: Uint8Array, index: number) => NOISE.subarray(0, SIZES[index]).equals(value);

test('values that handlers keep stay whole, on lanes that interleave and pause', () =>
  onTcp(async (world) => {
    const { a, b, toB } = await pair(world);
    const types = (['high', 'normal', 'low'] as const).map((priority) => message(priority, bytes(), { priority }));
    const kept = types.map((type, lane) => {
      const values: Uint8Array[] = [];
      b.on(type, (value, ctx) => {
        values.push(value);
        if (lane === 2 && values.length % 50 === 0) return ctx.exclusive(() => world.sleep(5));
      });
      return values;
    });
    const flood = async (type) => {
      for (const length of SIZES) await toB.send(type, NOISE.subarray(0, length));
    };
    await Promise.all(types.map(flood));
    await a.close();
    for (const values of kept) expect(values.map(isIntact)).toEqual(SIZES.map(() => true));
  }));

test("a stream's chunks stay whole at both ends", () =>
  onTcp(async (world) => {
    const { b, toB } = await pair(world);
    const Upload = stream('upload');
    const read = latch<Uint8Array[]>();
    b.on(Upload, async ({ readable }) => {
      const chunks: Uint8Array[] = [];
      for await (const chunk of readable) chunks.push(chunk);
      read.open(chunks);
    });
    const written = SIZES.slice(0, 60).map((length) => new Uint8Array(NOISE.subarray(0, length)));
    const writer = (await toB.open(Upload)).writable.getWriter();
    for (const chunk of written) await writer.write(chunk);
    await writer.close();
    expect(Buffer.concat(await read.opened).equals(Buffer.concat(written))).toBe(true);
    expect(written.map(({ length }) => length)).toEqual(SIZES.slice(0, 60));
  }));
