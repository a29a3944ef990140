// The one setting of all fuzzing, and the damage that it does to valid input. CONTRIBUTING.md has the commands.
import fc from 'fast-check';

const { PEERBUS_FUZZ, PEERBUS_RUNS } = process.env;
/** How many times as many cases a property gets under `npm run fuzz`. */
const DEPTH = 5;
/** Outside the heap, whose size `npm run fuzz` limits. Untouched memory counts too. */
const MAX_ALLOCATION = 256 * 2 ** 20;

/** fast-check's settings for a property that has `usual` cases under `npm test`. */
export function runs(usual: number) {
  return { seed: Number(PEERBUS_FUZZ ?? 1), numRuns: Number(PEERBUS_RUNS ?? (PEERBUS_FUZZ ? usual * DEPTH : usual)) };
}

if (PEERBUS_FUZZ) {
  let before = 0;
  fc.configureGlobal({
    beforeEach() {
      before = process.memoryUsage().arrayBuffers;
    },
    afterEach() {
      const grown = process.memoryUsage().arrayBuffers - before;
      if (grown > MAX_ALLOCATION) throw new Error(`One case allocated ${grown} B.`);
    },
  });
}

/** What V8 says when code meets a value that it did not expect. A parser that passes this on has a check missing. */
export const SLIP =
  /Cannot (read|set) prop|Cannot (destructure|convert|mix)|is not (a function|iterable|defined)|Invalid (typed )?array|Maximum call stack|allocation failed|outside the bounds/;

/** Lengths and numbers at their limits: fixed, as varints, and as the prefixes of RLP and msgpack. */
const EXTREMES = [
  ...['00', '7f', '80', 'ff', 'ffff', '00000000', '7fffffff', 'ffffff7f', 'ffffffff'],
  ...['ffffffff07', 'ffffffff0f', 'ffffffffffffffffff01', 'bb7fffffff', 'fb7fffffff', 'dd7fffffff', 'c67fffffff'],
].map((hex) => Buffer.from(hex, 'hex'));

const edit = fc.record({
  kind: fc.constantFrom('flip', 'flip', 'step', 'step', 'overwrite', 'overwrite', 'insert', 'remove', 'repeat', 'cut'),
  at: fc.oneof(fc.nat(24), fc.noBias(fc.nat(1 << 20)), fc.noBias(fc.nat(1 << 20))),
  size: fc.integer({ min: 1, max: 16 }),
  bytes: fc.oneof(fc.constantFrom(...EXTREMES), fc.uint8Array({ minLength: 1, maxLength: 4 })),
});

/** A few edits for `damaged`. Valid input with a small fault reaches further into a parser than noise does. */
export const damage = fc.array(edit, { minLength: 1, maxLength: 3 });

export function damaged(valid: Uint8Array, edits): Uint8Array {
  let result = Buffer.from(valid);
  for (const { kind, at, size, bytes } of edits) {
    const start = at % Math.max(1, result.length);
    const [head, tail] = [result.subarray(0, start), result.subarray(start)];
    if (kind === 'flip') tail[0] ^= 1 << (size % 8);
    else if (kind === 'step') tail[0] += size % 2 ? 1 : -1;
    else if (kind === 'overwrite') tail.set(bytes.subarray(0, tail.length));
    else if (kind === 'insert') result = Buffer.concat([head, bytes, tail]);
    else if (kind === 'remove') result = Buffer.concat([head, tail.subarray(size)]);
    else if (kind === 'repeat') result = Buffer.concat([head, tail.subarray(0, size), tail]);
    else result = head;
  }
  return new Uint8Array(result);
}

/** One of these inputs, damaged. */
export function variantsOf(...valid: Uint8Array[]): fc.Arbitrary<Uint8Array> {
  return fc.tuple(fc.constantFrom(...valid), damage).map(([bytes, edits]) => damaged(bytes, edits));
}
