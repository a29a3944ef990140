import { createHash, createHmac, randomFillSync } from 'node:crypto';
import { inspect } from 'node:util';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import fc from 'fast-check';
import { concat, Identity } from 'peerbus';
import { describe, expect, test } from 'vitest';
import { parseKey } from '../../src/identity/key.js';
import { checkProof, makeProof } from '../../src/identity/proof.js';
import { BACK_ENDS, flip, node } from '../platform/back-ends.js';
import { fromHex, toHex } from '../support/vectors.js';

const secretOf = (byte: number) => new Uint8Array(32).fill(byte);
const coded = (code: string) => expect.objectContaining({ code });
const sha256 = (text: string) => createHash('sha256').update(text).digest();
const BYTES = Uint8Array.of(1, 2, 3);

/** As docs/handshakes.md lays it out. */
function signedBytes(domain: string, network: string, bytes: Uint8Array) {
  const name = Buffer.from(domain);
  return Buffer.concat([Buffer.from('peerbus/1'), Uint8Array.of(name.length), name, sha256(network), bytes]);
}

describe.each(BACK_ENDS)('an identity on %s', (_, cryptography) => {
  const [alice, bob, carol] = [1, 2, 3].map((byte) => new Identity(cryptography, secretOf(byte), 'main'));
  const aliceElsewhere = new Identity(cryptography, secretOf(1), 'test');

  test('signs the documented bytes', () => {
    expect(alice.id).toBe(toHex(ed25519.getPublicKey(secretOf(1))));
    expect(alice.sign('é/1', BYTES)).toEqual(ed25519.sign(signedBytes('é/1', 'main', BYTES), secretOf(1)));
  });

  test('gives a signature that holds for one signer, domain, network and message', () => {
    const signature = alice.sign('a', BYTES);
    expect(bob.verify(alice.id, 'a', BYTES, signature)).toBe(true);
    expect(bob.verify(carol.id, 'a', BYTES, signature)).toBe(false);
    expect(bob.verify(alice.id, 'b', BYTES, signature)).toBe(false);
    expect(bob.verify(alice.id, 'a', flip(BYTES, 0), signature)).toBe(false);
    expect(aliceElsewhere.verify(alice.id, 'a', BYTES, signature)).toBe(false);
  });

  test('answers false, and never throws, whatever it is asked to verify', () => {
    const good = [alice.id, 'a', BYTES, alice.sign('a', BYTES)];
    for (const bad of [undefined, null, 5, '', 'x'.repeat(300), {}, [alice.id], new Uint8Array(3)]) {
      for (const index of good.keys()) expect(bob.verify(...good.with(index, bad))).toBe(false);
    }
  });

  test('signs only bytes, under a domain that fits', () => {
    for (const domain of ['', 'é'.repeat(128), null]) {
      expect(() => alice.sign(domain, BYTES)).toThrow(coded('BAD_OPTION'));
    }
    for (const value of ['text', {}, Uint16Array.of(256)]) {
      expect(() => alice.sign('a', value)).toThrow(coded('BAD_OPTION'));
    }
  });

  test('agrees on the documented secret, which is another for each pair, domain and network', () => {
    const scalar = ed25519.utils.toMontgomerySecret(secretOf(1));
    const shared = x25519.getSharedSecret(scalar, ed25519.utils.toMontgomery(bob.publicKey));
    const ids = fromHex([alice.id, bob.id].sort().join(''));
    const expected = createHmac('sha256', shared).update(signedBytes('a', 'main', ids));
    expect(toHex(alice.agree(bob.id, 'a'))).toBe(expected.digest('hex'));
    expect(bob.agree(alice.id, 'a')).toEqual(alice.agree(bob.id, 'a'));
    for (const other of [alice.agree(bob.id, 'b'), alice.agree(carol.id, 'a'), aliceElsewhere.agree(bob.id, 'a')]) {
      expect(other).not.toEqual(alice.agree(bob.id, 'a'));
    }
  });

  test('agrees on nothing without a domain', () => {
    expect(() => alice.agree(bob.id, undefined as never)).toThrow(coded('BAD_OPTION'));
  });

  test('agrees with an id just when it is a point of the curve, and not of small order', () => {
    for (const id of ['', 'nonsense', undefined, '00'.repeat(32), '01'.padEnd(64, '0'), 'ff'.repeat(32)]) {
      expect(() => alice.agree(id, 'a')).toThrow(coded('BAD_OPTION'));
    }
    for (let index = 0; index < 20; index++) {
      const key = sha256(String(index));
      if (ed25519.utils.isValidPublicKey(key, false)) expect(alice.agree(toHex(key), 'a')).toHaveLength(32);
      else expect(() => alice.agree(toHex(key), 'a')).toThrow(coded('BAD_OPTION'));
    }
  });

  test('is unharmed when the caller wipes the secret', () => {
    const secret = secretOf(1);
    const identity = new Identity(cryptography, secret, 'main');
    secret.fill(0);
    expect(identity.sign('a', BYTES)).toEqual(alice.sign('a', BYTES));
    expect(identity.agree(bob.id, 'a')).toEqual(alice.agree(bob.id, 'a'));
  });

  test('shows only what is public', () => {
    expect(Reflect.ownKeys(alice)).toEqual(['id', 'publicKey', 'network']);
    expect(inspect(alice, { showHidden: true, depth: null, breakLength: Infinity })).not.toMatch(/1,\s+1,\s+1|01 01/);
  });

  test('leaves no secret in the memory that small buffers share', () => {
    const secret = randomFillSync(new Uint8Array(32));
    const scalar = createHash('sha512').update(secret).digest().subarray(0, 32);
    const pools = () => [Buffer.allocUnsafe(1), concat([Uint8Array.of(0)])];
    const before = pools();
    new Identity(cryptography, secret, 'main').agree(bob.id, 'a');
    for (const { buffer } of [...before, ...pools()]) {
      expect(Buffer.from(buffer).includes(secret)).toBe(false);
      expect(Buffer.from(buffer).includes(scalar)).toBe(false);
    }
  });
});

describe('a proof', () => {
  const [alice, bob] = [1, 2].map((byte) => new Identity(node, secretOf(byte), 'main'));
  const binding = secretOf(9);
  const proof = makeProof(node, alice, 'noise/1', binding);
  const check = (bytes: Uint8Array) => checkProof(node, bob, 'noise/1', binding, bytes);
  const withSignature = (signature: Uint8Array) =>
    fromHex(`0a20${alice.id}1220${toHex(sha256('main'))}1a40${toHex(signature)}`);

  test('has the documented form, and names its maker', () => {
    expect(toHex(proof)).toBe(toHex(withSignature(alice.sign('peerbus/handshake/noise/1', binding))));
    expect(check(proof)).toEqual({ id: alice.id, sameNetwork: true });
  });

  test('from another network holds, and says so', () => {
    const stranger = new Identity(node, secretOf(1), 'test');
    expect(check(makeProof(node, stranger, 'noise/1', binding))).toEqual({ id: alice.id, sameNetwork: false });
  });

  test('fails for another binding or handshake', () => {
    expect(() => check(makeProof(node, alice, 'noise/1', secretOf(8)))).toThrow(coded('HANDSHAKE_FAILED'));
    expect(() => check(makeProof(node, alice, 'tls/1', binding))).toThrow(coded('HANDSHAKE_FAILED'));
  });

  test('fails when it is cut short, has any bit changed, or is garbage', () => {
    const refused = (bytes: Uint8Array) => void expect(() => check(bytes)).toThrow(coded('HANDSHAKE_FAILED'));
    for (let length = 0; length < proof.length; length++) refused(proof.subarray(0, length));
    for (let bit = 0; bit < proof.length * 8; bit++) refused(flip(proof, bit));
    fc.assert(fc.property(fc.uint8Array({ maxLength: 200, size: 'max' }), refused), { seed: 1 });
  });

  test("cannot come from a plugin that signs a peer's bytes under its own domain", () => {
    const target = signedBytes('peerbus/handshake/noise/1', 'main', binding);
    for (const domain of ['echo', 'peerbus', 'peerbus/handshake/noise/']) {
      for (let start = 0; start <= target.length; start++) {
        expect(() => check(withSignature(alice.sign(domain, target.subarray(start))))).toThrow(/could not prove/);
      }
    }
  });
});

describe('a key', () => {
  const text = 'ab12'.repeat(16);

  test('is read from hex as people paste it', () => {
    for (const form of [text, text.toUpperCase(), `0x${text}`, ` 0X${'ab 12 '.repeat(16)}\n`]) {
      expect(toHex(parseKey(form))).toBe(text);
    }
  });

  test('is copied', () => {
    const given = Buffer.from(text, 'hex');
    const key = parseKey(given);
    given.fill(0);
    expect(toHex(key)).toBe(text);
  });

  test('that is malformed is refused without being shown', () => {
    for (const bad of [text.slice(1), `${text}00`, `${text.slice(1)}g`, fromHex(text).subarray(1)]) {
      expect(() => parseKey(bad)).toThrow(coded('BAD_OPTION'));
      expect(() => parseKey(bad)).not.toThrow(/b12|171/);
    }
  });
});
