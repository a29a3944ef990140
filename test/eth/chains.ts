import {
  type Block,
  type Chain,
  createBlock,
  createHeader,
  decodeBlocks,
  type Header,
  type Network,
} from 'peerbus/eth';
import { keccak256 } from 'peerbus/rlpx';
import { stateRoot } from 'peerbus/snap';
import type { TestContext } from 'vitest';
import { fromHex, readVectorFile, readVectors, toHex } from '../support/vectors.js';

export const HEAD_HASH = '44e3809c9a3cda717f00aea3a9da336d149612c8d5657fbc0028176ef8d94d2a';
export const HEAD_ROOT = '8fcfb02cfca007773bd55bc1c3e50a3c8612a59c87ce057e5957e8bf17c1728b';

export const hex = (text: string) => fromHex(text.replace(/^0x/, ''));
export const hashOf = (text: unknown) => keccak256(Buffer.from(String(text)));
export const hashesOf = (blocks: readonly Block[]) => blocks.map(({ header }) => header.hash);
export const tip = (blocks: readonly Block[]) => (blocks.at(-1) as Block).header;

/** Accounts as genesis.json and headstate.json have them. */
function accountsOf(dump: Record<string, { nonce?: string; balance: string; code?: string; storage?: object }>) {
  const word = (text: string) => BigInt(`0x0${text.replace(/^0x/, '')}`);
  return Object.entries(dump).map(([address, { nonce = 0, balance, code = '', storage = {} }]) => ({
    address: hex(address),
    nonce: BigInt(nonce),
    balance: BigInt(balance),
    code: hex(code),
    storage: new Map(Object.entries<string>(storage).map(([position, value]) => [word(position), word(value)])),
  }));
}

/** geth's test chain. */
export function testChain(context: TestContext) {
  const given = readVectors('eth-chain/genesis.json', context);
  const genesis = createHeader({
    stateRoot: stateRoot(accountsOf(given.alloc)),
    difficulty: BigInt(given.difficulty),
    gasLimit: BigInt(given.gasLimit),
    extraData: hex(given.extraData),
    baseFeePerGas: BigInt(given.baseFeePerGas),
    withdrawalsRoot: stateRoot([]),
  });
  const { chainId, shanghaiTime, cancunTime, pragueTime } = given.config;
  const network: Network = { id: chainId, genesis, forks: { times: [shanghaiTime, cancunTime, pragueTime] } };
  const blocks = decodeBlocks(readVectorFile('eth-chain/chain.rlp', context));
  return { network, blocks, accounts: accountsOf(readVectors('eth-chain/headstate.json', context).accounts) };
}

export const NETWORK: Network = { id: 1337, genesis: createHeader({ gasLimit: 30_000_000n, difficulty: 1n }) };

/** Blocks after `parent`, of which every third is empty. Another `fork` gives other blocks. */
export function grow(parent: Header, count: number, fork = 'main'): Block[] {
  const blocks: Block[] = [];
  for (let last = parent; blocks.length < count; last = tip(blocks)) {
    const seeds = Array.from({ length: (last.number + 1) % 3 }, (_, n) => hashOf(`${fork} ${last.number} ${n}`));
    const block = createBlock(last, {
      extraData: new Uint8Array(Buffer.from(fork)),
      difficulty: 2n,
      transactions: seeds.map((seed, n) => Uint8Array.of(...(n === 0 ? [0xe1, 0xa0] : [2]), ...seed)),
      receipts: seeds.map((seed, n) => ({
        type: 2 * n,
        status: n === 0,
        cumulativeGasUsed: 21_000n * BigInt(n + 1),
        logs: [{ address: seed.slice(0, 20), topics: [seed], data: seed.slice(8) }],
      })),
    });
    blocks.push(block);
  }
  return blocks;
}

/** A user's own chain, which cannot be written. */
export function chainOf(
  genesis: Header,
  blocks: readonly Block[],
): Required<Pick<Chain, 'head' | 'header' | 'body' | 'receipts'>> {
  const all = [{ header: genesis }, ...blocks] as Block[];
  const byHash = new Map(all.map((block) => [toHex(block.header.hash), block]));
  return {
    head: () => ({ header: tip(all) }),
    header: (at) => (typeof at === 'number' ? all[at] : byHash.get(toHex(at)))?.header,
    body: (hash) => byHash.get(toHex(hash))?.body,
    receipts: (hash) => byHash.get(toHex(hash))?.receipts,
  };
}
