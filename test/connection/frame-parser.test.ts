import fc from 'fast-check';
import { ByteQueue } from 'peerbus';
import { expect, test } from 'vitest';
import { FrameParser } from '../../src/connection/frame-parser.js';
import { runs } from '../support/fuzz.js';
import { toHex } from '../support/vectors.js';

const SEEDED = runs(200);

test('frames survive any cuts, pauses and skipped bodies', () => {
  const frame = fc.tuple(fc.nat(5000), fc.nat(2 ** 32 - 1), fc.uint8Array({ maxLength: 300, size: 'max' }));
  const property = fc.property(
    fc.array(frame),
    fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 }),
    (frames, cuts) => {
      const wire = new ByteQueue();
      for (const [tag, id, body] of frames) {
        for (const number of [tag, id, body.length]) wire.varint(number);
        wire.copy(body);
      }
      const seen: unknown[] = [];
      let asked = 0;
      const parser = new (class extends FrameParser {
        accepts = () => ++asked % 3 !== 0;
        wants = (tag: number) => tag % 4 !== 0;
        frame = (tag: number, id: number, body: Uint8Array) => seen.push([tag, id, toHex(body)]);
      })();
      for (let turn = 0; wire.length > 0; turn++) {
        const taken = parser.consume(wire.peek().subarray(0, cuts[turn % cuts.length]));
        if (taken > 0) wire.shift(taken);
      }
      expect(seen).toEqual(frames.filter(([tag]) => tag % 4 !== 0).map(([tag, id, body]) => [tag, id, toHex(body)]));
    },
  );
  fc.assert(property, SEEDED);
});
