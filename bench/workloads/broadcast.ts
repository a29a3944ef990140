import { messageRate, spawnPair } from '../ends/pair.js';
import type { Sampler, Workload } from '../harness/workload.js';
import { STACK_NAMES } from '../stacks/stack.js';

const PEERS = 100;

/** One sender, and one process that holds all the receivers. */
export const broadcast: Workload = {
  name: 'broadcast',
  title: `1 KiB broadcast to ${PEERS} peers`,
  unit: 'deliveries/s',
  better: 'higher',
  entrants: STACK_NAMES,
  goals: [{ tier: 'target', against: 'libp2p', bound: 5 }],
  async prepare(stack, rig): Promise<Sampler> {
    const pair = await spawnPair(stack, rig);
    const addresses: string[] = [];
    while (addresses.length < PEERS) addresses.push(await pair.receiver.call('serve', stack));
    await pair.sender.call('connectAll', addresses);
    return (duration) => messageRate(pair, 1024, duration, PEERS);
  },
};
