import { createHash, createHmac } from 'node:crypto';
import { expect, test } from 'vitest';
import { toHex } from '../support/vectors.js';
import { node } from './back-ends.js';

test("hashes match OpenSSL's on both sides of each size at which the method changes", () => {
  for (const size of [0, 1, 55, 56, 64, 511, 512, 513]) {
    const text = Buffer.alloc(size, 'some text');
    const parts = [text.subarray(0, size >> 1), text.subarray(size >> 1)];
    expect(toHex(node.sha256(...parts))).toBe(createHash('sha256').update(text).digest('hex'));
    for (const keySize of [0, 32, 64, 65]) {
      const key = Buffer.alloc(keySize, 'a key');
      expect(toHex(node.hmac(key, ...parts))).toBe(createHmac('sha256', key).update(text).digest('hex'));
    }
  }
});
