import { RLP } from '@ethereumjs/rlp';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as eth from '../../plugins/eth/messages.js';
import * as snap from '../../plugins/snap/messages.js';
import { grow, hashOf, hex, NETWORK } from '../eth/chains.js';
import { runs } from '../support/fuzz.js';

const { header, body, receipts } = grow(NETWORK.genesis, 2)[1];
const hash = hashOf(1);
const withdrawals = [{ index: 1n, validatorIndex: 2n, address: hash.slice(12), amount: 3n }];
const status = {
  version: 69,
  networkId: 1n,
  genesisHash: hash,
  latestHash: hash,
  forkId: { hash: hex('01020304'), next: 5n },
};
const query = { root: hash, origin: hash, limit: hash, bytes: 500 };
const account = { nonce: 1n, balance: 2n, storageRoot: hash, codeHash: hash };

const SAMPLES = [
  [eth.Status68, { ...status, totalDifficulty: 7n }],
  [eth.Status69, { ...status, earliest: 1, latest: 2 }],
  [eth.NewBlock, { block: { header, body }, totalDifficulty: 7n }],
  [eth.NewPooledTransactionHashes, [{ type: 2, size: 200, hash }]],
  [eth.Transactions, body?.transactions],
  [eth.GetBlockHeaders, { start: hash, limit: 2, skip: 300, reverse: true }],
  [eth.GetBlockHeaders.reply, [header]],
  [eth.GetBlockBodies.reply, [{ ...body, ommers: [header], withdrawals }]],
  [eth.GetReceipts68.reply, [receipts]],
  [eth.GetReceipts69.reply, [receipts]],
  [snap.GetAccountRange.reply, { accounts: [{ hash, account }], proof: [hash] }],
  [snap.GetStorageRanges, { ...query, accounts: [hash] }],
  [snap.GetStorageRanges.reply, { slots: [[{ hash, value: hash }]], proof: [] }],
  [snap.GetTrieNodes, { ...query, paths: [[hash, hex('00')]] }],
] as const;

const item = fc.letrec((tie) => ({
  item: fc.oneof({ maxDepth: 2 }, fc.uint8Array({ maxLength: 33 }), fc.array(tie('item'), { maxLength: 3 })),
})).item;

/** The tree with one of its items replaced. Such bytes get further than random ones. */
function replace(tree, path: number[], other: unknown) {
  if (!Array.isArray(tree) || tree.length === 0 || path.length === 0) return other;
  return tree.map((child, at) => (at === path[0] % tree.length ? replace(child, path.slice(1), other) : child));
}

test.each(SAMPLES.map(([type, value]) => [type.name, type.kind, type.codec, value] as const))(
  'a changed %s %s is refused, or gives a value that can be sent on',
  (_name, _kind, codec, value) => {
    const good = codec.encode(value as never);
    expect(value).toMatchObject(codec.decode(good));
    const changed = fc.oneof(
      fc.tuple(fc.array(fc.nat(), { maxLength: 5 }), item).map((how) => RLP.encode(replace(RLP.decode(good), ...how))),
      fc.tuple(fc.nat(), fc.nat(255)).map(([at, byte]) => good.with(at % good.length, byte)),
    );
    const outcomes = new Set<string>();
    const check = (bytes: Uint8Array) => {
      let decoded: never;
      try {
        decoded = codec.decode(bytes) as never;
      } catch (thrown) {
        outcomes.add('refused');
        expect((thrown as Error).message).not.toMatch(/undefined|is not a function/);
        return;
      }
      outcomes.add('read');
      const again = Buffer.from(codec.encode(decoded));
      expect(again.equals(codec.encode(codec.decode(again) as never))).toBe(true);
    };
    fc.assert(fc.property(changed, check), runs(100));
    expect(outcomes.size).toBe(2);
  },
);

test.each([
  ['counts that differ', eth.NewPooledTransactionHashes, [hex('0202'), [1], [hash]]],
  ['an empty transaction', eth.Transactions, [hex('')]],
  ['a legacy transaction in a string', eth.Transactions, [hex('c101')]],
  ['1,025 headers', eth.GetBlockHeaders.reply, Array(1025).fill(RLP.decode(header.encoded))],
  ['a status of 2', eth.GetReceipts69.reply, [[[0, 2, 1, []]]]],
  ['a type of 128', eth.GetReceipts69.reply, [[[128, 1, 1, []]]]],
  ['131 nodes in a proof', snap.GetAccountRange.reply, [[], Array(131).fill(hash)]],
])('a message with %s does not decode', (_, type, tree) => {
  expect(() => type.codec.decode(RLP.encode(tree))).toThrow();
});
