import { mainnet } from 'peerbus/eth';
import { rlp } from 'peerbus/rlpx';
import { expect, test } from 'vitest';
import { ForkSchedule } from '../../plugins/eth/fork-id.js';
import { FORK_ID } from '../../plugins/eth/messages.js';
import { fromHex, readVectors, toHex } from '../support/vectors.js';

const idOf = ({ hash, next }) => ({ hash: fromHex(hash), next: BigInt(next) });
const scheduleOf = ({ genesisHash, forks }) =>
  new ForkSchedule({ hash: fromHex(genesisHash), timestamp: 0 }, { blocks: forks });

test("gives EIP-2124's ids", (context) => {
  const { networks } = readVectors('forkid.json', context);
  expect.assertions(43);
  for (const network of networks) {
    for (const given of network.cases) {
      expect(scheduleOf(network).idAt({ number: given.head, timestamp: 0 })).toEqual(idOf(given));
    }
  }
});

test("gives EIP-2124's verdicts", (context) => {
  const { networks, validation } = readVectors('forkid.json', context);
  const schedule = scheduleOf(networks.find(({ name }) => name === validation.network));
  const objections = { ErrRemoteStale: 'stale', ErrLocalIncompatibleOrStale: 'incompatible' };
  expect.assertions(15);
  for (const given of validation.cases) {
    expect(schedule.objection({ number: given.head, timestamp: 0 }, idOf(given))).toBe(objections[given.error]);
  }
});

test("gives EIP-2124's encodings", (context) => {
  expect.assertions(6);
  for (const given of readVectors('forkid.json', context).encoding) {
    expect(toHex(rlp(FORK_ID).encode(idOf(given)))).toBe(given.rlp);
    expect(rlp(FORK_ID).decode(fromHex(given.rlp))).toEqual(idOf(given));
  }
});

const schedule = new ForkSchedule(mainnet.genesis, mainnet.forks ?? {});

test('mainnet has its genesis, and passes its forks by number and then by time', () => {
  expect(toHex(mainnet.genesis.hash)).toBe('d4e56740f876aef8c010b86a40d5f56745a118d0906a34e69aec8c0db1cb8fa3');
  const at = (number: number, timestamp: number) => schedule.idAt({ number, timestamp });
  expect(at(0, 0)).toEqual(idOf({ hash: 'fc64ec04', next: 1150000 }));
  expect(at(20e6, 1681338454)).toEqual(idOf({ hash: 'f0afd0e3', next: 1681338455 }));
  expect(at(20e6, 1681338455)).toEqual(idOf({ hash: 'dce96c2d', next: 1710338135 }));
  expect(at(30e6, 2e9)).toEqual(idOf({ hash: '07c9462e', next: 0 }));
});

test.each([
  ['a fork that is still to come', 'dce96c2d', 1_700_000_001, undefined],
  ['a fork whose time has passed here without it', 'dce96c2d', 1_700_000_000, 'incompatible'],
  ['an older id that knows the next fork', 'f0afd0e3', 1_681_338_455, undefined],
  ['an older id that does not', 'f0afd0e3', 0, 'stale'],
  ['a later id', '07c9462e', 0, undefined],
])('between two forks by time, judges %s', (_, hash, next, objection) => {
  expect(schedule.objection({ number: 18e6, timestamp: 1_700_000_000 }, idOf({ hash, next }))).toBe(objection);
});

test('forks at or before the genesis, repeats and order make no difference', () => {
  const genesis = { hash: mainnet.genesis.hash, timestamp: 50 };
  const plain = new ForkSchedule(genesis, { blocks: [3, 20], times: [60] });
  const messy = new ForkSchedule(genesis, { blocks: [20, 0, 3, 20], times: [60, 50, 7] });
  for (const number of [0, 3, 20, 99]) {
    expect(messy.idAt({ number, timestamp: 50 + number / 9 })).toEqual(
      plain.idAt({ number, timestamp: 50 + number / 9 }),
    );
  }
});
