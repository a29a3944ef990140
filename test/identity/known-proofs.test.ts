import { Identity } from 'peerbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KnownProofs } from '../../src/identity/known-proofs.js';
import { makeProof } from '../../src/identity/proof.js';
import { node as cryptography, flip } from '../platform/back-ends.js';

const [alice, bob] = [1, 2].map((byte) => new Identity(cryptography, new Uint8Array(32).fill(byte), 'main'));
const bindingOf = (byte: number) => new Uint8Array(32).fill(byte);
const proofOf = (byte: number) => makeProof(cryptography, bob, 'noise/1', bindingOf(byte));

test('a proof that held is not verified again, until 64 others have come', () => {
  const proofs = new KnownProofs(cryptography, alice);
  const verify = vi.spyOn(cryptography, 'verify');
  onTestFinished(() => verify.mockRestore());
  const check = (byte: number) => proofs.check('noise/1', bindingOf(byte), proofOf(byte));
  expect([check(0), check(0)]).toEqual(Array(2).fill({ id: bob.id, sameNetwork: true }));
  expect(verify).toHaveBeenCalledTimes(1);
  for (let byte = 1; byte <= 64; byte++) check(byte);
  check(0);
  expect(verify).toHaveBeenCalledTimes(66);
});

test('a remembered proof vouches for no other binding, handshake or signature', () => {
  const proofs = new KnownProofs(cryptography, alice);
  const [binding, proof] = [bindingOf(0), proofOf(0)];
  proofs.check('noise/1', binding, proof);
  const forgeries: Parameters<KnownProofs['check']>[] = [
    ['noise/1', bindingOf(1), proof],
    ['tls/1', binding, proof],
    ['noise/1', binding, flip(proof, 8 * 100)],
    ['noise/1', binding.subarray(0, 31), Buffer.concat([binding.subarray(31), proof])],
  ];
  for (const forgery of [...forgeries, ...forgeries]) {
    expect(() => proofs.check(...forgery)).toThrow(expect.objectContaining({ code: 'HANDSHAKE_FAILED' }));
  }
});
