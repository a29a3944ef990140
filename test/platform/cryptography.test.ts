import { createHash, hkdfSync } from 'node:crypto';
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fromHex, readVectors, toHex } from '../support/vectors.js';
import { BACK_ENDS, cut, flip, noble, node } from './back-ends.js';

const { Point } = ed25519;
const P = Point.Fp.ORDER;
const L = Point.Fn.ORDER;
const TORSION = ED25519_TORSION_SUBGROUP.map((point) => Point.fromHex(point));
const RUNS = { seed: 25519, numRuns: 40 };

const encode = (number: bigint) => numberToBytesLE(number, 32);
const sized = (length: number) => fc.uint8Array({ minLength: length, maxLength: length });
const anyBytes = fc.uint8Array({ maxLength: 300, size: 'max' });
const SECRET = new Uint8Array(32).fill(7);

/** The signature that the scalars `a` and `r` give, for whatever encodings of their points the caller claims. */
function craft(a: bigint, key: Uint8Array, r: bigint, commitment: Uint8Array, message: Uint8Array) {
  const challenge = bytesToNumberLE(createHash('sha512').update(commitment).update(key).update(message).digest()) % L;
  return { challenge, signature: Buffer.concat([commitment, encode((r + challenge * a) % L)]) };
}

/** The eight points of small order, with either sign bit, and their second encodings. */
const SMALL_ORDER = [...TORSION.map((point) => point.y), P, P + 1n].flatMap((y) => [encode(y), encode(y + 2n ** 255n)]);

describe.each(BACK_ENDS)('%s', (_, cryptography) => {
  test('signs and verifies as RFC 8032 does', (context) => {
    const { vectors } = readVectors('ed25519-rfc8032.json', context);
    expect(vectors.length).toBeGreaterThan(0);
    for (const { secretKey, publicKey, message, signature } of vectors) {
      const key = cryptography.signingKey(fromHex(secretKey));
      expect(toHex(key.publicKey)).toBe(publicKey);
      expect(toHex(key.sign(fromHex(message)))).toBe(signature);
      expect(cryptography.verify(key.publicKey, fromHex(message), fromHex(signature))).toBe(true);
    }
  });

  test('refuses a key of small order, for which anyone can sign', () => {
    const commitment = Point.BASE.multiply(5n).toBytes();
    for (const key of SMALL_ORDER) {
      // The equation holds once the challenge is a multiple of 8.
      const message = new Uint8Array(1);
      while (craft(0n, key, 5n, commitment, message).challenge % 8n !== 0n) message[0]++;
      expect(cryptography.verify(key, message, craft(0n, key, 5n, commitment, message).signature)).toBe(false);
    }
  });

  test('refuses a commitment of small order', () => {
    const key = Point.BASE.multiply(9n).toBytes();
    for (const commitment of SMALL_ORDER) {
      expect(cryptography.verify(key, SECRET, craft(9n, key, 0n, commitment, SECRET).signature)).toBe(false);
    }
  });

  test('judges points of mixed order without the cofactor', () => {
    const verdicts = new Set();
    for (const keyTorsion of TORSION) {
      for (const commitmentTorsion of TORSION) {
        const key = Point.BASE.multiply(9n).add(keyTorsion).toBytes();
        const commitment = Point.BASE.multiply(5n).add(commitmentTorsion).toBytes();
        const { challenge, signature } = craft(9n, key, 5n, commitment, SECRET);
        const leftOver = keyTorsion.multiplyUnsafe(challenge % 8n).add(commitmentTorsion);
        expect(cryptography.verify(key, SECRET, signature)).toBe(leftOver.is0());
        if (!keyTorsion.is0()) verdicts.add(leftOver.is0());
      }
    }
    expect(verdicts.size).toBe(2);
  });

  test('refuses a scalar that is not reduced, and input of the wrong length', () => {
    const key = cryptography.signingKey(SECRET);
    const signature = key.sign(SECRET);
    const unreduced = Buffer.concat([signature.subarray(0, 32), encode(bytesToNumberLE(signature.subarray(32)) + L)]);
    for (const bad of [unreduced, signature.subarray(1), Buffer.concat([signature, SECRET]), new Uint8Array()]) {
      expect(cryptography.verify(key.publicKey, SECRET, bad)).toBe(false);
    }
    expect(cryptography.verify(key.publicKey.subarray(1), SECRET, signature)).toBe(false);
  });

  test('agrees with no X25519 key that is of small order, not canonical or of the wrong length', () => {
    const key = cryptography.agreementKey(SECRET);
    const smallOrder = TORSION.filter((point) => !point.is0()).map(({ y }) => Point.Fp.div(1n + y, P + 1n - y));
    for (const u of [...smallOrder, P - 1n, P, P + 1n, P + 9n, 2n ** 255n + 9n]) {
      expect(() => key.agree(encode(u))).toThrow();
    }
    expect(() => key.agree(SECRET.subarray(1))).toThrow();
    expect(key.agree(encode(9n))).toEqual(key.publicKey);
  });

  test('imports no secret of the wrong length', () => {
    for (const secret of [new Uint8Array(31), new Uint8Array(33)]) {
      expect(() => cryptography.signingKey(secret)).toThrow();
      expect(() => cryptography.agreementKey(secret)).toThrow();
      expect(() => cryptography.agreementKey(secret, true)).toThrow();
    }
  });

  test('expands a secret as HKDF does, within its limits', () => {
    const extracted = cryptography.hmac(new Uint8Array(32), SECRET);
    for (const length of [1, 32, 33, 8160]) {
      const expected = new Uint8Array(hkdfSync('sha256', SECRET, '', 'étiquette', length));
      expect(toHex(cryptography.expand(extracted, 'étiquette', length))).toBe(toHex(expected));
    }
    for (const length of [0, -1, 1.5, 8161, Number.NaN, undefined]) {
      expect(() => cryptography.expand(SECRET, 'x', length)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
    }
  });

  test('opens nothing that is shorter than a tag', () => {
    expect(cryptography.aead(SECRET).open(new Uint8Array(12), [new Uint8Array(15)])).toBeUndefined();
  });
});

describe('the back ends agree on', () => {
  test('hashes', () => {
    const property = fc.property(anyBytes, fc.array(anyBytes), (key, parts) => {
      expect(noble.sha256(...parts)).toEqual(node.sha256(...parts));
      expect(noble.hmac(key, ...parts)).toEqual(node.hmac(key, ...parts));
    });
    fc.assert(property, RUNS);
  });

  test('signatures, whole and damaged', () => {
    const property = fc.property(sized(32), anyBytes, fc.nat(511), (secret, message, bit) => {
      const key = node.signingKey(secret);
      const signature = key.sign(message);
      expect(noble.signingKey(secret).publicKey).toEqual(key.publicKey);
      expect(noble.signingKey(secret).sign(message)).toEqual(signature);
      for (const [, cryptography] of BACK_ENDS) {
        expect(cryptography.verify(key.publicKey, message, signature)).toBe(true);
        expect(cryptography.verify(key.publicKey, message, flip(signature, bit))).toBe(false);
        expect(cryptography.verify(flip(key.publicKey, bit), message, signature)).toBe(false);
      }
    });
    fc.assert(property, RUNS);
  });

  test('X25519, for any 32 bytes as the public key', () => {
    const attempt = (agree: () => Uint8Array) => {
      try {
        return toHex(agree());
      } catch {
        return 'refused';
      }
    };
    const property = fc.property(sized(32), sized(32), fc.boolean(), (secret, theirs, ephemeral) => {
      const [portable, fast] = [noble.agreementKey(secret, ephemeral), node.agreementKey(secret, ephemeral)];
      expect(portable.publicKey).toEqual(fast.publicKey);
      expect(attempt(() => portable.agree(theirs))).toBe(attempt(() => fast.agree(theirs)));
    });
    fc.assert(property, RUNS);
  });

  test('AES-GCM, however the text is cut', () => {
    const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
    const associated = fc.option(anyBytes, { nil: undefined });
    const property = fc.property(sized(32), sized(12), anyBytes, associated, cuts, fc.nat(), (...inputs) => {
      const [key, nonce, text, extra, sizes, bit] = inputs;
      const sealed = Buffer.concat(node.aead(key).seal(nonce, [text], extra));
      for (const [, cryptography] of BACK_ENDS) {
        const aead = cryptography.aead(key);
        expect(toHex(...aead.seal(nonce, cut(text, sizes), extra))).toBe(toHex(sealed));
        expect(toHex(...aead.open(nonce, cut(sealed, sizes), extra))).toBe(toHex(text));
        expect(aead.open(nonce, cut(flip(sealed, bit), sizes), extra)).toBeUndefined();
      }
    });
    fc.assert(property, { ...RUNS, numRuns: 200 });
  });
});
