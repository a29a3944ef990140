import fc from 'fast-check';
import { expect, test } from 'vitest';
import { accountOf } from '../../plugins/eth-identity/account.js';
import { Proofs } from '../../plugins/eth-identity/proof.js';
import { runs } from '../support/fuzz.js';

const settings = runs(50);
const proofs = new Proofs('default');
const account = accountOf(new Uint8Array(32).fill(1));
const claim = { address: account.address, id: 'ab'.repeat(32), issued: 1.7e9, expires: 1.8e9 };
const signature = account.sign(proofs.textOf(claim)) as Uint8Array;
const good = proofs.encode(claim, signature);

test('arbitrary bytes are no proof', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 300 }), (bytes) => proofs.read(bytes, claim.id) === undefined),
    settings,
  );
});

test('no change to a byte or a time makes a proof of another claim', () => {
  expect(proofs.read(good, claim.id)).toMatchObject(claim);
  fc.assert(
    fc.property(fc.nat(good.length - 1), fc.nat(255), fc.maxSafeNat(), (at, byte, expires) => {
      for (const bytes of [good.with(at, byte), proofs.encode({ ...claim, expires }, signature)]) {
        expect(proofs.read(bytes, claim.id) ?? claim).toMatchObject(claim);
      }
    }),
    settings,
  );
});
