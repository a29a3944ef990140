import { bulkRate, spawnPair } from '../ends/pair.js';
import type { Workload } from '../harness/workload.js';
import { UNCORKED } from '../stacks/stack.js';
import { onPair } from './on-pair.js';

/** `peer.open`, against the other stacks' plain streams. */
export const stream: Workload = {
  name: 'stream',
  title: 'A byte stream',
  unit: 'MB/s',
  better: 'higher',
  entrants: UNCORKED,
  goals: [
    { tier: 'target', against: 'hyperswarm', bound: 1 },
    { tier: 'target', against: 'libp2p', bound: 1.7 },
  ],
  prepare: onPair(bulkRate, async (stack, rig) => {
    const pair = await spawnPair(stack, rig);
    await pair.sender.call('openStream', await pair.receiver.call('serveStream', stack));
    return pair;
  }),
};
