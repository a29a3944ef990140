import { hexToBytes } from '@noble/hashes/utils.js';
import { checkOptions, type OptionRule, PeerbusError, rules } from '../../src/core.js';
import type { Forks } from './fork-id.js';
import { createHeader, type Header } from './header.js';

/** What two nodes must share to be peers. */
export interface Network {
  /** The network id: on most networks, the chain id. */
  readonly id: number | bigint;
  readonly genesis: Header;
  readonly forks?: Forks | undefined;
}

/** Ethereum's main network, with its forks up to January 2026. */
export const mainnet: Network = {
  id: 1,
  genesis: createHeader({
    stateRoot: hexToBytes('d7f8974fb5ac78d9ac099b9ad5018bedc2ce0a72dad1827a1709da30580f0544'),
    difficulty: 0x4_0000_0000n,
    gasLimit: 5000n,
    extraData: hexToBytes('11bbe8db4e347b4e8c937c1c8370e4b5ed33adb3db69cbdb7a38e1e50b1b82fa'),
    nonce: hexToBytes('0000000000000042'),
  }),
  forks: {
    blocks: [
      1_150_000, 1_920_000, 2_463_000, 2_675_000, 4_370_000, 7_280_000, 9_069_000, 9_200_000, 12_244_000, 12_965_000,
      13_773_000, 15_050_000,
    ],
    times: [1_681_338_455, 1_710_338_135, 1_746_612_311, 1_764_798_551, 1_765_290_071, 1_767_747_671],
  },
};

const WHOLE = rules.integer(0, Number.MAX_SAFE_INTEGER);
const ID: OptionRule = {
  expected: 'a whole number or a bigint, of at most 64 bits',
  test: (id) => (typeof id === 'bigint' ? BigInt.asUintN(64, id) === id : WHOLE.test(id)),
};
const GENESIS: OptionRule = {
  expected: 'the header of block 0, from createHeader() or decodeHeader()',
  test: (header) => Object(header).number === 0 && Object(header).encoded instanceof Uint8Array,
};
const POINTS: OptionRule = {
  expected: 'an array of whole numbers',
  test: (points) => Array.isArray(points) && points.every(WHOLE.test),
};

/** Throws `BAD_OPTION` unless it is a network. */
export function checkedNetwork(network: Network | undefined): Network {
  if (network?.id === undefined || network.genesis === undefined) {
    const example = 'configure(Eth, { network: mainnet }), or give { id, genesis, forks }';
    throw new PeerbusError('BAD_OPTION', `Eth needs to know its network. Write ${example}.`);
  }
  checkOptions("Eth's network", network, { id: ID, genesis: GENESIS, forks: rules.object });
  checkOptions("the network's forks", network.forks ?? {}, { blocks: POINTS, times: POINTS });
  return network;
}
