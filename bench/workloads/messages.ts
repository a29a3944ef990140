import { bulkRate, connectedPair, messageRate } from '../ends/pair.js';
import type { Sampler, Workload } from '../harness/workload.js';
import { STACK_NAMES, UNCORKED } from '../stacks/stack.js';

function flooding(size: number): Workload['prepare'] {
  return async (stack, rig) => {
    const pair = await connectedPair(stack, rig);
    return (duration) => messageRate(pair, size, duration);
  };
}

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
  prepare: flooding(64),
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
  prepare: flooding(1024),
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
  async prepare(stack, rig): Promise<Sampler> {
    const pair = await connectedPair(stack, rig);
    return (duration) => bulkRate(pair, duration);
  },
};
