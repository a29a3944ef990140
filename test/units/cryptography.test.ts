import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { Point } from '@noble/ed25519';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CipherState } from '../../plugins/noise/cipher-state.js';
import { XxHandshake } from '../../plugins/noise/xx-handshake.js';
import { Identity } from '../../src/identity/identity.js';
import * as browser from '../../src/platform/browser.js';
import { ORDER, toNumber } from '../../src/platform/curve25519.js';
import * as node from '../../src/platform/node.js';
import { fromHex, readVectors, toHex } from '../support/vectors.js';

const ORDER_8 = Point.fromHex('c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a');
const littleEndian = (number: bigint) => fromHex(number.toString(16).padStart(64, '0')).reverse();
const secret = (byte: number) => new Uint8Array(32).fill(byte);

describe.each(Object.entries({ node, browser }))('the %s platform', (_, { cryptography, inflate }) => {
  test('matches RFC 8032', (context) => {
    for (const { secretKey, publicKey, message, signature } of readVectors('ed25519-rfc8032.json', context).vectors) {
      const key = cryptography.signingKey(fromHex(secretKey));
      expect([toHex(key.publicKey), toHex(key.sign(fromHex(message)))]).toEqual([publicKey, signature]);
      expect(cryptography.verify(fromHex(publicKey), fromHex(message), fromHex(signature))).toBe(true);
      expect(cryptography.verify(fromHex(publicKey), fromHex(`${message}00`), fromHex(signature))).toBe(false);
    }
  });

  test('matches the Noise XX vector', (context) => {
    const vector = readVectors('noise-xx.json', context).vectors.find((each) => each.protocol_name.includes('AESGCM'));
    const ends = ['init', 'resp'].map((end) => {
      const [e, s] = ['ephemeral', 'static'].map((kind) =>
        cryptography.agreementKey(fromHex(vector[`${end}_${kind}`])),
      );
      return new XxHandshake(cryptography, end === 'init', { e, s }, fromHex(vector[`${end}_prologue`]));
    });
    for (const [index, { payload, ciphertext }] of vector.messages.slice(0, 3).entries()) {
      expect(toHex(ends[index % 2].write(fromHex(payload)))).toBe(ciphertext);
      expect(toHex(ends[1 - (index % 2)].read(fromHex(ciphertext)))).toBe(payload);
    }
    expect(ends.map(({ hash }) => toHex(hash))).toEqual([vector.handshake_hash, vector.handshake_hash]);
    const splits = ends.map((end) => end.split());
    for (const [index, { payload, ciphertext }] of vector.messages.slice(3).entries()) {
      expect(toHex(...splits[1 - (index % 2)].sending.seal([fromHex(payload)]))).toBe(ciphertext);
      expect(toHex(...(splits[index % 2].receiving.open([fromHex(ciphertext)]) ?? []))).toBe(payload);
    }
  });

  test('rotates a key at the same record at both ends', () => {
    const [sender, receiver, stale] = [3, 3, 1000].map((records) => new CipherState(cryptography, secret(1), records));
    const records = Array.from({ length: 7 }, () => sender.seal([secret(2)]));
    expect(records.map((record) => receiver.open(record) !== undefined)).toEqual(Array(7).fill(true));
    expect(records.map((record) => stale.open(record) !== undefined)).toEqual([1, 1, 1, 0, 0, 0, 0].map(Boolean));
  });

  test('refuses small-order points, non-canonical ones and unreduced scalars', () => {
    const neutral = Point.ZERO.toBytes();
    const forged = Uint8Array.of(...Point.BASE.toBytes(), ...littleEndian(1n));
    // Under a small-order key, this signature holds for one message in eight at least.
    for (const key of [neutral, ORDER_8.toBytes(), littleEndian(2n ** 255n - 18n)]) {
      for (let n = 0; n < 32; n++) expect(cryptography.verify(key, Uint8Array.of(n), forged)).toBe(false);
    }
    const key = cryptography.signingKey(secret(1));
    const signature = key.sign(secret(2));
    signature.set(littleEndian(toNumber(signature.subarray(32)) + ORDER), 32);
    expect(cryptography.verify(key.publicKey, secret(2), signature)).toBe(false);

    const order8 = fromHex('e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800');
    for (const point of [littleEndian(0n), littleEndian(1n), order8, littleEndian(2n ** 255n - 10n), secret(0xff)]) {
      expect(() => cryptography.agreementKey(secret(1)).agree(point)).toThrow();
    }
  });

  test('checks a signature under a mixed-order key without the cofactor', () => {
    const key = Point.BASE.multiply(5n).add(ORDER_8).toBytes();
    const commitment = Point.BASE.multiply(7n).toBytes();
    const verdicts = Array.from({ length: 40 }, (_, n) => {
      const hash = createHash('sha512').update(commitment).update(key).update(Uint8Array.of(n)).digest();
      const challenge = toNumber(hash) % ORDER;
      const signature = Uint8Array.of(...commitment, ...littleEndian((7n + challenge * 5n) % ORDER));
      expect(cryptography.verify(key, Uint8Array.of(n), signature)).toBe(challenge % 8n === 0n);
      return challenge % 8n === 0n;
    });
    expect(new Set(verdicts).size).toBe(2);
  });

  test('inflates what either platform deflated, and stops at the limit', () => {
    const data = new Uint8Array(300_000).map((_, index) => (index * index) >> 12);
    for (const { deflate } of [node, browser]) {
      expect(Buffer.from(data).equals(inflate(deflate(data), data.length))).toBe(true);
      expect(() => inflate(deflate(data), data.length - 1)).toThrow();
    }
  });
});

test('the two back ends give the same results', () => {
  const key = fc.uint8Array({ minLength: 32, maxLength: 32 });
  const property = fc.property(key, key, fc.array(fc.uint8Array()), fc.nat(), (a, b, pieces, cut) => {
    const [ours, theirs] = [node, browser].map(({ cryptography: c }) => {
      const sealed = Buffer.concat(c.aead(a).seal(b.subarray(0, 12), pieces, b));
      const halves = [sealed.subarray(0, cut % sealed.length), sealed.subarray(cut % sealed.length)];
      const opened = c.aead(a).open(b.subarray(0, 12), halves, b);
      const shared = c.agreementKey(a).agree(c.agreementKey(b).publicKey);
      const results = [c.sha256(...pieces), c.hmac(a, ...pieces), c.signingKey(a).sign(b), shared, sealed];
      return [toHex(...results), opened && toHex(...opened), c.aead(a).open(b.subarray(0, 12), halves)];
    });
    expect(ours).toEqual([theirs[0], toHex(...pieces), undefined]);
    expect(theirs).toEqual(ours);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('an identity binds signatures to a domain and a network, agrees on secrets, and hides its key', () => {
  const a = new Identity(node.cryptography, secret(0xab), 'main');
  const b = new Identity(browser.cryptography, secret(2), 'main');
  const other = new Identity(node.cryptography, secret(2), 'test');
  const signature = a.sign('vote', secret(9));
  expect(b.verify(a.id, 'vote', secret(9), signature)).toBe(true);
  expect(b.verify(a.id, 'veto', secret(9), signature)).toBe(false);
  expect(b.verify('nobody', 'vote', secret(9), signature)).toBe(false);
  expect(other.verify(a.id, 'vote', secret(9), signature)).toBe(false);
  expect(a.agree(b.id, 'mail')).toEqual(b.agree(a.id, 'mail'));
  expect(a.agree(b.id, 'mail')).not.toEqual(a.agree(b.id, 'chat'));
  expect(inspect(a, { depth: 9, showHidden: true })).not.toMatch(/171,\s+171|ab ?ab ?ab/);
});
