import { readFileSync } from 'node:fs';
import { configure, inject, type LocalNode, type NodeOptions, Seams } from 'peerbus';
import {
  type Block,
  type Chain,
  createBlock,
  createHeader,
  decodeBlocks,
  decodeHeader,
  Eth,
  type EthOptions,
  type Header,
  type Network,
} from 'peerbus/eth';
import { keccak256, Rlpx } from 'peerbus/rlpx';
import { simulate } from 'peerbus/sim';
import { stateRoot } from 'peerbus/snap';
import type { TestContext } from 'vitest';
import { fromHex, readVectors, toHex } from '../support/vectors.js';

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
  const blocks = decodeBlocks(readFileSync(new URL('../../../shared/vectors/eth-chain/chain.rlp', import.meta.url)));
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

export const enodeOf = (node: LocalNode) => node.get(Rlpx).enode as string;

type Sim = Parameters<Parameters<typeof simulate>[1]>[0];

export class Net {
  constructor(readonly sim: Sim) {}

  async add(options: Partial<EthOptions> = {}, { plugins = [], ...rest }: NodeOptions = {}) {
    const eth = configure(Eth, { network: NETWORK, ...options });
    const node = await this.sim.add({ listen: 'enode://0.0.0.0:0', plugins: [eth, ...plugins], ...rest });
    return { node, eth: node.get(Eth) };
  }

  /** A node that has these blocks in its store, and is connected to `client`. */
  async serve(
    client: { node: LocalNode },
    blocks: readonly Block[],
    options: Partial<EthOptions> = {},
    more?: NodeOptions,
  ) {
    const server = await this.add(options, more);
    if (blocks.length > 0) await server.eth.append(blocks);
    return { ...server, peer: await client.node.connect(enodeOf(server.node)) };
  }
}

/** Runs `body` with nodes that speak RLPx on the simulated network. */
export function onNet(body: (net: Net, sim: Sim) => Promise<void>): Promise<void> {
  return simulate({ seed: 1, latency: [5, 15], defaults: { logger: false } }, (sim) => body(new Net(sim), sim));
}

/** The requests of one name that a node receives from now on. */
export function countRequests(node: LocalNode, name: RegExp) {
  const seen = { count: 0 };
  node.events.on('message', (event) => {
    if (event.direction === 'in' && event.kind === 'request' && name.test(String(event.name))) seen.count++;
  });
  return seen;
}

/** A plugin that passes the replies to some requests, by the ends of their names, through functions. */
export function tamper(changes: Record<string, (reply, query) => unknown>) {
  return class Tamper {
    constructor() {
      inject(Seams).wrapHandlers((handler, type) => {
        const change = changes[String(type.name).replace(/.*\//, '')];
        return change ? async (query, ctx) => change(await handler(query, ctx), query) : handler;
      });
    }
  };
}

const flipped = (bytes: Uint8Array) => bytes.map((byte, at) => (at === bytes.length - 1 ? byte ^ 1 : byte));
const changeLast = <T>(list: readonly T[], change: (item: T) => T) =>
  list.map((item, place) => (place === list.length - 1 ? change(item) : item));

/** For each request, a reply that is well formed and false. */
export const LIES = {
  'get-block-headers': (headers) => changeLast<Header>(headers, ({ encoded }) => decodeHeader(flipped(encoded))),
  'get-block-bodies': (bodies) => changeLast(bodies, (body) => ({ ...body, transactions: [hex('02c0')] })),
  'get-receipts': (lists) => changeLast(lists, (list) => changeLast(list, (one) => ({ ...one, status: !one.status }))),
  'get-account-range': (range) => ({
    ...range,
    accounts: changeLast(range.accounts, ({ hash, account }) => ({ hash, account: { ...account, nonce: 999_999n } })),
  }),
  'get-storage-ranges': (ranges) => ({ ...ranges, slots: changeLast(ranges.slots, (slots) => slots.slice(1)) }),
  'get-byte-codes': ({ codes }) => ({ codes: changeLast(codes, flipped) }),
  'get-trie-nodes': ({ nodes }) => ({ nodes: changeLast(nodes, flipped) }),
};
