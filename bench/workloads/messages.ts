import { bulkRate, messageRate } from '../ends/pair.js';
import type { Workload } from '../harness/workload.js';
import { STACK_NAMES, UNCORKED } from '../stacks/stack.js';
import { onPair } from './on-pair.js';

/** The cost of a message. */
export const small: Workload = {
  name: 'small',
  title: '64 B messages',
  unit: 'messages/s',
  better: 'higher',
  entrants: STACK_NAMES,
  goals: [
    { tier: 'target', against: 'hyperswarm-corked', bound: 1 },
    { tier: 'floor', against: 'hyperswarm', bound: 10 },
    { tier: 'floor', against: 'libp2p', bound: 20 },
  ],
  prepare: onPair((pair, duration) => messageRate(pair, 64, duration)),
};

/** Where messages and bytes both count. */
export const medium: Workload = {
  name: 'medium',
  title: '1 KiB messages',
  unit: 'messages/s',
  better: 'higher',
  entrants: STACK_NAMES,
  goals: [
    { tier: 'target', against: 'hyperswarm-corked', bound: 1 },
    { tier: 'floor', against: 'hyperswarm', bound: 2 },
  ],
  prepare: onPair((pair, duration) => messageRate(pair, 1024, duration)),
};

/** The cost of a byte. */
export const bulk: Workload = {
  name: 'bulk',
  title: '256 KiB messages',
  unit: 'MB/s',
  better: 'higher',
  entrants: UNCORKED,
  goals: [
    { tier: 'target', against: 'hyperswarm', bound: 1 },
    { tier: 'target', against: 'libp2p', bound: 1.7 },
    { tier: 'floor', against: 'libp2p', bound: 1.5 },
  ],
  prepare: onPair(bulkRate),
};
