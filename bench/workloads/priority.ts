import { BULK_SIZE } from '../ends/pair.js';
import type { Workload } from '../harness/workload.js';
import { UNCORKED } from '../stacks/stack.js';
import { onPair } from './on-pair.js';

/** How long an urgent message waits behind a transfer on the same connection. */
export const priority: Workload = {
  name: 'priority',
  title: 'p99 round trip during bulk',
  unit: 'ms',
  better: 'lower',
  entrants: UNCORKED,
  goals: [{ tier: 'target', against: 'hyperswarm', bound: 0.2 }],
  prepare: onPair(async ({ receiver, sender }, duration) => {
    const { sent, p99 } = await sender.call('probe', BULK_SIZE, duration);
    await receiver.call('receive', sent * BULK_SIZE);
    return p99;
  }),
};
