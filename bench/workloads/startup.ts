import { spawnReceiver } from '../ends/pair.js';
import type { Sampler, Workload } from '../harness/workload.js';

/** From the first import to a listening node, in a new process each time. Node's own start is left out. */
export const startup: Workload = {
  name: 'startup',
  title: 'Import and start a node',
  unit: 'ms',
  better: 'lower',
  entrants: ['peerbus', 'libp2p', 'hyperswarm'],
  goals: [{ tier: 'target', against: 'libp2p', bound: 0.5 }],
  async prepare(stack, rig): Promise<Sampler> {
    return async () => {
      const time = await spawnReceiver(stack, rig).call('timeStartup', stack);
      await rig.stop();
      return time;
    };
  },
};
