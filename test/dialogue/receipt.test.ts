import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { json, message, systemServices } from 'peerbus';
import { Dialogues, dialogue, verifyReceipt } from 'peerbus/dialogue';
import { beforeAll, expect, test } from 'vitest';
import { peerbus } from '#proto/dialogue';
import { cryptography as portable } from '../../src/platform/browser.js';
import { runs } from '../support/fuzz.js';
import { onSim, onTcp } from '../support/world.js';
import { begin, codeOf, delivered, Purchase, SPEC, withStep } from './purchase.js';

const { Receipt } = peerbus.dialogue;
const network = 'market';
const invalid = expect.objectContaining({ code: 'BAD_RECEIPT' });
const played = [];

beforeAll(() =>
  onTcp(async (world) => {
    for (let run = 0; run < 2; run++) {
      const keys = ['11'.repeat(32), '22'.repeat(32)];
      const sameNodes = { ...world, add: (options) => world.add({ ...options, key: keys.shift() }) };
      const { a, b, buyer, seller } = await delivered(sameNodes, Purchase, { network });
      const [receipt, sellers] = await Promise.all([buyer.sign('receipt'), seller.sign('receipt')]);
      played.push({ receipt, sellers, parties: { buyer: a.id, seller: b.id }, states: [buyer.state, seller.state] });
    }
  }),
);

test('both get the same receipt in mid-dialogue, and a third party with no node can read it', () => {
  const [{ receipt, sellers, parties, states }] = played;
  expect([sellers, states]).toEqual([receipt, ['signed', 'signed']]);
  expect(verifyReceipt(Purchase, receipt.bytes, { network })).toEqual(receipt);
  expect(receipt).toMatchObject({ network, parties });
  expect(receipt.steps).toEqual([
    { step: 'request', value: 'maps' },
    { step: 'response', value: 25, body: { size: 4, hash: createHash('sha256').update('data').digest('hex') } },
    { step: 'receipt' },
  ]);
});

test('the same steps between the same nodes give another receipt', () => {
  expect(played[1].parties).toEqual(played[0].parties);
  expect(played[1].receipt.hash).not.toBe(played[0].receipt.hash);
});

test.each(
  Object.entries({
    'the roles swapped': (stored) => stored.parties.reverse(),
    'another id': ({ parties }) => Object.assign(parties[1], { id: parties[0].id, signature: parties[0].signature }),
    "the opener's other nonce": ({ parties }, other) => Object.assign(parties[0], { nonce: other.parties[0].nonce }),
    "the responder's other nonce": ({ parties }, other) => Object.assign(parties[1], { nonce: other.parties[1].nonce }),
    'one signature': ({ parties }) => Object.assign(parties[1], { signature: new Uint8Array(0) }),
    'another value': ({ entries }) => Object.assign(entries[1], { value: Buffer.from('1') }),
    'another body': ({ entries }) => Object.assign(entries[1], { bodyHash: new Uint8Array(32) }),
    'another size': ({ entries }) => Object.assign(entries[1], { bodySize: 5 }),
    'a step less': ({ entries }) => entries.pop(),
    'no version': (stored) => Object.assign(stored, { version: 0 }),
  }),
)('a receipt with %s is refused', (_, alter) => {
  const [stored, other] = played.map(({ receipt }) => Receipt.decode(receipt.bytes));
  alter(stored, other);
  expect(() => verifyReceipt(Purchase, Receipt.encode(stored).finish(), { network })).toThrow(invalid);
});

test('a receipt holds for no other network or definition, whatever it claims', () => {
  const { bytes } = played[0].receipt;
  expect(() => verifyReceipt(Purchase, bytes)).toThrow(/network 'market', not 'default'/);
  const moved = Receipt.encode({ ...Receipt.decode(bytes), network: 'default' }).finish();
  expect(() => verifyReceipt(Purchase, moved)).toThrow(/signature/);

  const Other = dialogue('purchase', withStep('response', { maxBodySize: 100 }));
  expect(() => verifyReceipt(Other, bytes, { network })).toThrow(/not of this definition/);
  const fingerprint = createHash('sha256').update(Other.machine.canonical).digest();
  const relabelled = Receipt.encode({ ...Receipt.decode(bytes), fingerprint }).finish();
  expect(() => verifyReceipt(Other, relabelled, { network })).toThrow(/signature/);
});

test('damaged bytes are refused with a code', () => {
  const { bytes } = played[0].receipt;
  const refused = expect.objectContaining({ code: expect.stringMatching(/^(BAD_RECEIPT|FORMAT_TOO_NEW)$/) });
  const property = fc.property(fc.nat(bytes.length - 1), fc.integer({ min: 1, max: 255 }), (at, flip) => {
    const flipped = bytes.map((byte, index) => (index === at ? byte ^ flip : byte));
    for (const damaged of [flipped, bytes.subarray(0, at)]) {
      expect(() => verifyReceipt(Purchase, damaged, { network })).toThrow(refused);
    }
  });
  fc.assert(property, runs(150));
});

const Tab = dialogue('tab', {
  roles: SPEC.roles,
  start: 'open',
  states: { open: {}, paid: {} },
  steps: {
    add: { by: 'buyer', from: 'open', to: 'open', type: message('item', json()) },
    interim: { by: 'buyer', from: 'open', to: 'open', receipt: true },
    final: { by: 'buyer', from: 'open', to: 'paid', receipt: true },
  },
  maxTranscriptSize: 2000,
});

test('a dialogue can have several receipts, and end in one', () =>
  onSim(async (world) => {
    const { a, buyer, seller, outcomes } = await begin(world, Tab);
    const lengths = [];
    for (const step of ['interim', 'final']) {
      await Promise.all([buyer.send('add', step), seller.receive()]);
      const [{ bytes }] = await Promise.all([buyer.sign(step), seller.sign(step)]);
      lengths.push(a.get(Dialogues).verify(Tab, bytes).steps.length);
    }
    expect([lengths, await outcomes()]).toEqual([
      [2, 4],
      ['ok', 'ok'],
    ]);
  }));

test('a transcript that is kept for a receipt is bounded', () =>
  onSim(async (world) => {
    const { buyer, outcomes } = await begin(world, Tab);
    await buyer.send('add', 'x'.repeat(1000));
    expect(await codeOf(buyer.send('add', 'x'.repeat(1000)))).toBe('TRANSCRIPT_TOO_LARGE');
    expect(await outcomes()).toEqual(['TRANSCRIPT_TOO_LARGE', 'TRANSCRIPT_TOO_LARGE']);
  }));

test('both back ends hash a body alike, however it is cut', () => {
  const property = fc.property(fc.array(fc.uint8Array({ maxLength: 200 })), (pieces) => {
    for (const cryptography of [portable, systemServices().cryptography]) {
      const hash = cryptography.runningSha256();
      for (const piece of pieces) hash.update(piece);
      expect(hash.digest()).toEqual(cryptography.sha256(...pieces));
    }
  });
  fc.assert(property, runs(30));
});
