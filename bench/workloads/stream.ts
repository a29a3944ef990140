import { bulkRate, spawnPair } from '../ends/pair.js';
import type { Sampler, Workload } from '../harness/workload.js';
import { UNCORKED } from '../stacks/stack.js';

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
  async prepare(stack, rig): Promise<Sampler> {
    const pair = await spawnPair(stack, rig);
    await pair.sender.call('openStream', await pair.receiver.call('serveStream', stack));
    return (duration) => bulkRate(pair, duration);
  },
};
