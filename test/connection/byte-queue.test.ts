import fc from 'fast-check';
import { ByteQueue } from 'peerbus';
import protobufjs from 'protobufjs';
import { expect, test } from 'vitest';

const sizes = fc.oneof(fc.nat(20), fc.nat(2000), fc.nat(40_000));
const steps = fc.oneof(
  {
    weight: 10,
    arbitrary: fc.tuple(fc.constantFrom('push', 'copy', 'keep', 'shift', 'take', 'shiftInto', 'peek'), sizes),
  },
  { weight: 3, arbitrary: fc.tuple(fc.constant('varint'), fc.oneof(fc.nat(300), fc.maxSafeNat())) },
  { weight: 1, arbitrary: fc.constant(['clear', 0]) },
);

test('any mix of calls gives back the bytes in order, and what was taken never changes', () => {
  const property = fc.property(fc.array(steps, { maxLength: 60, size: 'max' }), (calls) => {
    const queue = new ByteQueue();
    let model = Buffer.alloc(0);
    const taken: [Uint8Array, Buffer][] = [];
    const took = (piece: Uint8Array, length = piece.length) => {
      taken.push([piece, model.subarray(0, length)]);
      model = model.subarray(length);
    };
    for (const [index, [call, size]] of calls.entries()) {
      const available = Math.min(size, model.length);
      if (call === 'push' || call === 'copy' || call === 'keep') {
        const bytes = new Uint8Array(size).map((_, at) => index + (at % 251));
        model = Buffer.concat([model, bytes]);
        queue[call](bytes);
        if (call === 'copy') bytes.fill(0);
      } else if (call === 'varint') {
        model = Buffer.concat([model, protobufjs.Writer.create().uint64(size).finish()]);
        queue.varint(size);
      } else if (call === 'shift') {
        const piece = queue.shift(size);
        expect(piece.length).toBeLessThanOrEqual(size);
        expect(piece.length > 0).toBe(available > 0);
        took(piece);
      } else if (call === 'peek') {
        const piece = queue.peek();
        expect(piece.length > 0).toBe(model.length > 0);
        taken.push([piece, model.subarray(0, piece.length)]);
      } else if (call === 'clear') {
        queue.clear();
        model = Buffer.alloc(0);
      } else {
        took(call === 'take' ? queue.take(available) : Buffer.concat(queue.shiftInto([], available)), available);
      }
      expect(queue.length).toBe(model.length);
    }
    took(queue.take(queue.length), model.length);
    return taken.every(([piece, expected]) => expected.equals(piece));
  });
  fc.assert(property, { seed: 2, numRuns: 200 });
});

test('order holds in a long queue that never empties', () => {
  const queue = new ByteQueue();
  const out: number[] = [];
  for (let index = 0; index < 1000; index++) {
    queue.push(Uint8Array.of(index));
    if (index % 3 !== 0) out.push(...queue.shift());
  }
  out.push(...queue.take(queue.length));
  expect(out).toEqual(Array.from({ length: 1000 }, (_, index) => index % 256));
});

test('a large chunk is kept by reference, and a sliver does not pin its buffer', () => {
  const queue = new ByteQueue();
  const large = new Uint8Array(65_536);
  queue.keep(large);
  expect(queue.take(large.length)).toBe(large);
  queue.keep(large.subarray(0, 2000));
  expect(queue.shift().buffer).not.toBe(large.buffer);
});

test('a pooled queue reuses no slab before its bytes have left', () => {
  const step = fc.tuple(fc.nat(1), fc.boolean(), fc.oneof(fc.nat(40), fc.nat(150_000)));
  const property = fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
    const ends = [0, 1].map(() => ({ queue: new ByteQueue(true), model: Buffer.alloc(0) }));
    return steps.every(([which, writes, size], index) => {
      const end = ends[which];
      if (writes) {
        const bytes = Buffer.alloc(size, `${index},`);
        end.queue.copy(bytes);
        end.model = Buffer.concat([end.model, bytes]);
        return true;
      }
      const intact = end.model.subarray(0, size).equals(end.queue.take(Math.min(size, end.model.length)));
      end.model = end.model.subarray(size);
      end.queue.recycle();
      return intact;
    });
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('taking more than it holds is an error', () => {
  expect(() => new ByteQueue().take(1)).toThrow(RangeError);
});
