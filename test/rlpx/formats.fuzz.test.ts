import { RLP } from '@ethereumjs/rlp';
import { keccak_256 } from '@noble/hashes/sha3.js';
import fc from 'fast-check';
import { keccak256, rlp } from 'peerbus/rlpx';
import snappy from 'snappyjs';
import { expect, test } from 'vitest';
import { decodeDisconnect } from '../../plugins/rlpx/base-protocol.js';
import { bodySize, FrameOpener, FrameSealer } from '../../plugins/rlpx/frames.js';
import { Keccak } from '../../plugins/rlpx/keccak.js';
import { compress, inflate } from '../../plugins/rlpx/snappy.js';
import { runs } from '../support/fuzz.js';
import { fromHex, toHex } from '../support/vectors.js';

const RUNS = runs(100);
const bytes = (maxLength: number) => fc.uint8Array({ maxLength, size: 'max' });
const { item } = fc.letrec((tie) => ({
  item: fc.oneof({ maxDepth: 4 }, bytes(2), bytes(300), fc.array(tie('item'), { maxLength: 5 })),
}));
const damaged = (valid: fc.Arbitrary<Uint8Array>) =>
  fc.tuple(valid, fc.nat(8), fc.nat(255), fc.nat(1)).map(([whole, at, byte, cut]) => {
    const copy = Uint8Array.from(whole.subarray(0, whole.length - cut));
    copy[at] = byte;
    return copy;
  });
const outcome = <T>(run: () => T) => {
  try {
    return run();
  } catch (error) {
    // A TypeError or a RangeError would be a slip, not a refusal.
    expect(error.name).toBe('Error');
    return undefined;
  }
};

test('RLP is written and read as @ethereumjs/rlp does', () => {
  const same = (value) => {
    const encoded = rlp().encode(value);
    expect(toHex(encoded)).toBe(toHex(RLP.encode(value)));
    expect(rlp().decode(encoded)).toEqual(value);
  };
  fc.assert(fc.property(item, same), RUNS);
  for (const size of [55, 56, 255, 256, 65_536]) same([[new Uint8Array(size)], new Uint8Array(size)]);
  const integers = fc.property(fc.maxSafeNat(), fc.bigInt(0n, 2n ** 256n - 1n), (small, large) => {
    const codec = rlp(rlp.struct({ small: rlp.uint, large: rlp.bigint }));
    expect(toHex(codec.encode({ small, large }))).toBe(toHex(RLP.encode([small, large])));
    expect(codec.decode(RLP.encode([small, large]))).toEqual({ small, large });
  });
  fc.assert(integers, RUNS);
});

test('bytes that decode as RLP are the only encoding of their value', () => {
  const property = fc.property(fc.oneof(bytes(12), damaged(item.map(rlp().encode))), (given) => {
    const value = outcome(() => rlp().decode(given));
    if (value) expect(toHex(rlp().encode(value))).toBe(toHex(given));
  });
  fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns * 5 });
});

test('Keccak-256 is that of @noble/hashes, however its input is cut and whenever it is asked', () => {
  const property = fc.property(fc.array(bytes(300), { maxLength: 5 }), (pieces) => {
    const running = new Keccak();
    for (const [index, piece] of pieces.entries()) {
      const soFar = Buffer.concat(pieces.slice(0, index + 1));
      expect(running.update(piece).digest()).toEqual(keccak_256(soFar));
      expect(keccak256(soFar)).toEqual(keccak_256(soFar));
    }
  });
  fc.assert(property, RUNS);
  for (const size of [0, 135, 136, 137, 65_007, 65_008, 65_009, 140_000]) {
    const input = new Uint8Array(size).map((_, index) => index * 7);
    expect(keccak256(input)).toEqual(keccak_256(input));
  }
});

const repetitive = fc
  .array(fc.tuple(bytes(90), fc.nat(30)), { maxLength: 6 })
  .map((pieces) => Buffer.concat(pieces.flatMap(([piece, count]) => new Array(count).fill(piece))));

test('snappy agrees with snappyjs in both directions', () => {
  const property = fc.property(fc.oneof(bytes(140), repetitive), (plain) => {
    expect(compress(plain).buffer.byteLength).toBe(compress(plain).length);
    expect(toHex(snappy.uncompress(compress(plain)))).toBe(toHex(plain));
    expect(toHex(inflate(snappy.compress(plain), plain.length))).toBe(toHex(plain));
  });
  fc.assert(property, RUNS);
  expect(toHex(inflate(fromHex('0500aa0f01000000'), 5))).toBe('aaaaaaaaaa');
});

test('damaged snappy is refused, or inflates as in snappyjs', () => {
  const property = fc.property(fc.oneof(bytes(12), damaged(repetitive.map(compress))), (packed) => {
    const plain = outcome(() => inflate(packed, 20_000));
    if (plain) expect(toHex(plain)).toBe(toHex(snappy.uncompress(packed)));
  });
  fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns * 5 });
});

test.each([
  ['less than it says', '0500aa'],
  ['more than it says', '0100aafe0100'],
  ['a copy from before its start', '0500aa0102'],
  ['a literal of nearly 4 GiB', '05fcfaffffff00'],
  ['a size that so few bytes cannot reach', '80800100aa'],
])('snappy with %s is refused', (_, hex) => {
  expect(() => inflate(fromHex(hex), 1 << 20)).toThrow('not valid snappy');
});

test('any Disconnect gives a reason', () => {
  const property = fc.property(bytes(12), (payload) => /^[A-Z_]+$/.test(decodeDisconnect(payload).code));
  fc.assert(property, RUNS);
});

test('frames come back as they were, and not with a flipped bit', () => {
  const secrets = () => {
    const [aes, mac] = [1, 2].map((byte) => new Uint8Array(32).fill(byte));
    return { aes, mac, egress: new Keccak(), ingress: new Keccak() };
  };
  const open = (sealed: Uint8Array) => {
    const opener = new FrameOpener(secrets());
    const frames = [];
    for (let rest = Uint8Array.from(sealed); rest.length > 0; ) {
      const size = opener.head(rest.subarray(0, 32), 4000);
      frames.push(opener.body(rest.subarray(32, 32 + bodySize(size)), size));
      rest = rest.subarray(32 + bodySize(size));
    }
    return frames;
  };
  const frame = fc.tuple(fc.oneof(fc.nat(300), fc.nat(65_535)), fc.oneof(bytes(40), bytes(1500)));
  const list = fc.array(
    frame.map(([id, payload]) => ({ id, payload })),
    { minLength: 1, maxLength: 4 },
  );
  const property = fc.property(list, fc.nat(), (frames, at) => {
    const sealed = new FrameSealer(secrets()).seal(frames);
    expect(open(sealed)).toEqual(frames);
    sealed[at % sealed.length] ^= 1;
    expect(() => open(sealed)).toThrow('wrong MAC');
  });
  fc.assert(property, RUNS);
});
