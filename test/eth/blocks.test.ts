import { MerklePatriciaTrie } from '@ethereumjs/mpt';
import { RLP } from '@ethereumjs/rlp';
import fc from 'fast-check';
import { createBlock, createHeader, decodeBlocks, decodeHeader, trieRoot } from 'peerbus/eth';
import { keccak256, rlp } from 'peerbus/rlpx';
import { expect, test } from 'vitest';
import { flawOf } from '../../plugins/eth/block.js';
import { listRoot } from '../../plugins/eth/body.js';
import { bloomOf, RECEIPT_68, RECEIPT_69, receiptsRoot } from '../../plugins/eth/receipt.js';
import { atOnce } from '../../plugins/eth/steps.js';
import { readVectors, toHex } from '../support/vectors.js';
import { grow, HEAD_HASH, hashOf, hex, NETWORK, testChain, tip } from './chains.js';

test("geth's 600 blocks link from the genesis to the head, and each body gives its header's roots", (context) => {
  const { network, blocks } = testChain(context);
  expect(toHex(network.genesis.hash)).toMatch(/^bd6a252a.*7533$/);
  expect(blocks.map((block, place) => flawOf(block, blocks[place - 1]?.header ?? network.genesis))).toEqual(
    Array(600).fill(undefined),
  );
  const head = readVectors('eth-chain/headblock.json', context);
  expect(toHex(tip(blocks).hash)).toBe(HEAD_HASH);
  expect(tip(blocks)).toMatchObject({
    number: 600,
    timestamp: Number(head.timestamp),
    baseFeePerGas: BigInt(head.baseFeePerGas),
    stateRoot: hex(head.stateRoot),
    parentBeaconBlockRoot: hex(head.parentBeaconBlockRoot),
    requestsHash: hex(head.requestsHash),
  });
});

// The test chain has no receipts. But that of a block's only transaction can be told from the header, if it has no log,
// or if it calls the contract that logs the hash of its input with a count of its calls.
test("receipts give the roots and the blooms of geth's headers", (context) => {
  const address = hex('7dcd17433742f4c0ca53122ab541d0ba67fc27df');
  const word = (number: number) => hex(number.toString(16).padStart(64, '0'));
  const checked = new Set<string>();
  let calls = 0;
  for (const { header, body } of testChain(context).blocks) {
    const receipts = (body?.transactions ?? []).map((transaction) => {
      const type = transaction[0] < 0x80 ? transaction[0] : 0;
      const fields = RLP.decode(transaction.subarray(type && 1)) as Uint8Array[];
      const [to, , input] = fields.slice([3, 4, 5, 5, 5][type]);
      const topics = [word(0x656d6974), keccak256(input)];
      const logs = toHex(to) === toHex(address) ? [{ address, topics, data: word(calls++) }] : [];
      return { type, status: true, cumulativeGasUsed: header.gasUsed, logs };
    });
    if (receipts.length !== 1 || toHex(bloomOf(receipts[0].logs)) !== toHex(header.logsBloom)) continue;
    const roots = [true, false].map((status) => toHex(atOnce(receiptsRoot([{ ...receipts[0], status }]))));
    expect(roots).toContain(toHex(header.receiptsRoot));
    checked.add(`type ${receipts[0].type}, logs ${receipts[0].logs.length}`);
  }
  expect([...checked]).toEqual(expect.arrayContaining(['type 0, logs 0', 'type 0, logs 1', 'type 2, logs 1']));
});

test('a receipt has the layouts of eth/68 and eth/69', () => {
  const log = { address: hashOf(1).slice(12), topics: [hashOf(2)], data: hex('abcd') };
  const logs = [[log.address, log.topics, log.data]];
  for (const [status, wire] of [
    [true, 1],
    [false, 0],
    [hashOf(3), hashOf(3)],
  ] as const) {
    for (const type of [0, 2]) {
      const receipt = { type, status, cumulativeGasUsed: 21000n, logs: [log] };
      const old = RLP.encode([wire, 21000, bloomOf([log]), logs]);
      const layouts = [
        [RECEIPT_68, type === 0 ? old : RLP.encode(Uint8Array.of(type, ...old))],
        [RECEIPT_69, RLP.encode([type, wire, 21000, logs])],
      ] as const;
      for (const [schema, bytes] of layouts) {
        expect(rlp(schema).encode(receipt)).toEqual(bytes);
        expect(rlp(schema).decode(bytes)).toEqual(receipt);
      }
    }
  }
});

test("the root of a list is @ethereumjs/mpt's, also where the positions take two bytes", async () => {
  const lists = fc.sample(fc.array(fc.uint8Array({ minLength: 1, maxLength: 40 }), { maxLength: 20 }), {
    seed: 1,
    numRuns: 15,
  });
  for (const values of [...lists, Array.from({ length: 260 }, (_, n) => hashOf(n).slice(n % 32))]) {
    const trie = new MerklePatriciaTrie();
    for (const [position, value] of values.entries()) await trie.put(RLP.encode(position), value);
    expect(atOnce(listRoot(values, (value) => value))).toEqual(trie.root());
  }
});

test.each([[['02', '01']], [['01', '01']], [['01', '0123']]])('trieRoot refuses the keys %j', (keys) => {
  expect(() => trieRoot(keys.map((key) => ({ key, value: hex('01') })))).toThrow(/sorts before/);
});

test('a header with fields of a later fork keeps them, and its hash', () => {
  const fields = RLP.decode(NETWORK.genesis.encoded) as Uint8Array[];
  const encoded = RLP.encode([...fields, 7, hashOf(1), 0, 0, hashOf(2), hashOf(3), hashOf(4), 99]);
  expect(decodeHeader(encoded)).toMatchObject({ hash: keccak256(encoded), encoded, requestsHash: hashOf(3) });
});

test('a block whose parts are not its own has a flaw', () => {
  const [first, second] = grow(NETWORK.genesis, 2);
  expect(flawOf(second, first.header)).toBeUndefined();
  expect(flawOf(second, NETWORK.genesis)).toMatch(/not the child/);
  expect(flawOf({ ...second, receipts: first.receipts }, undefined)).toMatch(/receipts/);
  for (const change of [first.body, { ommers: [first.header] }, { withdrawals: [] }]) {
    expect(flawOf({ ...second, body: { ...second.body, ...change } as never }, undefined)).toMatch(/body/);
  }
});

test.each([
  ['DECODE_FAILED', () => decodeHeader(hex('c0'))],
  ['DECODE_FAILED', () => decodeBlocks(NETWORK.genesis.encoded)],
  ['DECODE_FAILED', () => decodeBlocks(hex('41'))],
  ['BAD_OPTION', () => createBlock(NETWORK.genesis, { transactions: [hex('9001')] })],
  ['BAD_OPTION', () => createHeader({ miner: hashOf(1) } as never)],
  ['BAD_OPTION', () => createHeader({ coinbase: hashOf(1) })],
  ['BAD_OPTION', () => createBlock(NETWORK.genesis, { withdrawals: [] })],
])('bad input is %s: %s', (code, call) => {
  expect(call).toThrow(expect.objectContaining({ code }));
});
