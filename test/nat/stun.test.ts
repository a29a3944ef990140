import { expect, test } from 'vitest';
import { decodeBinding, encodeBinding } from '../../plugins/nat/stun.js';
import { fromHex, readVectors, toHex } from '../support/vectors.js';

const ID = 'b7e7a701bc34d686fa87dfae';

test('the messages of RFC 5769 decode, and fail their fingerprint with a bit changed', (context) => {
  const { vectors } = readVectors('stun-rfc5769.json', context);
  expect(vectors).toHaveLength(3);
  for (const { message, mapped } of vectors) {
    const bytes = fromHex(message);
    expect(decodeBinding(bytes)).toEqual({
      kind: mapped ? 'success' : 'request',
      id: fromHex(ID),
      mapped: mapped && { host: mapped.address, port: mapped.port },
    });
    // The cookie, the id, the first and the last value before the fingerprint, and its own.
    for (const at of [4, 8, 19, 24, bytes.length - 12, bytes.length - 1]) {
      for (let bit = 0; bit < 8; bit++) {
        expect(decodeBinding(bytes.map((byte, index) => (index === at ? byte ^ (1 << bit) : byte)))).toBeUndefined();
      }
    }
  }
});

test('an address is encoded as in RFC 5769, in under three times the shortest request', (context) => {
  for (const { message, mapped } of readVectors('stun-rfc5769.json', context).vectors.slice(1)) {
    const bytes = encodeBinding({
      kind: 'success',
      id: fromHex(ID),
      mapped: { host: mapped.address, port: mapped.port },
    });
    const attribute = toHex(bytes.subarray(20, -8));
    expect(attribute).toHaveLength(mapped.family === 4 ? 24 : 48);
    // It follows the header and the attribute SOFTWARE.
    expect(message.slice(72, 72 + attribute.length)).toBe(attribute);
    expect(toHex(bytes.subarray(4, 20))).toBe(message.slice(8, 40));
    expect(bytes.length).toBeLessThanOrEqual(3 * 20);
  }
});
