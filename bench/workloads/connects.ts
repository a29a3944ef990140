import { spawnPair } from '../ends/pair.js';
import type { Sampler, Workload } from '../harness/workload.js';
import { UNCORKED } from '../stacks/stack.js';

/** The cost of a connection, with a full handshake each time. */
export const connects: Workload = {
  name: 'connects',
  title: 'Connect, echo and close',
  unit: 'connections/s',
  better: 'higher',
  entrants: UNCORKED,
  goals: [
    { tier: 'target', against: 'hyperswarm', bound: 1 },
    { tier: 'floor', against: 'libp2p', bound: 3 },
  ],
  // This code runs once a connection, so the compiler takes longer to find it hot.
  warmUps: 3.5,
  async prepare(stack, rig): Promise<Sampler> {
    const { receiver, sender } = await spawnPair(stack, rig);
    const address = await receiver.call('serve', stack);
    return (duration) => sender.call('connects', address, duration);
  },
};
