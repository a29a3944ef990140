import { spawnPair } from '../ends/pair.js';
import type { Sampler, Workload } from '../harness/workload.js';
import { UNCORKED } from '../stacks/stack.js';

const PEERS = 5000;
/** libp2p would take most of a minute over the full number. */
const LIBP2P_PEERS = 1000;
const QUICK_PEERS = 100;
/** Peers join this many at a time. One lot precedes the first reading, so that compiled code is not charged to them. */
const STEP = 100;

/** What the listening process holds for each peer that has made one round trip. */
export const memory: Workload = {
  name: 'memory',
  title: 'Memory per idle peer',
  unit: 'KiB',
  better: 'lower',
  entrants: UNCORKED,
  goals: [
    { tier: 'target', bound: 12 },
    { tier: 'floor', bound: 20 },
  ],
  once: true,
  async prepare(stack, rig): Promise<Sampler> {
    const full = stack === 'libp2p' ? LIBP2P_PEERS : PEERS;
    const peers = rig.settings.quick ? QUICK_PEERS : full;
    const { receiver, sender } = await spawnPair(stack, rig);
    const address = await receiver.call('serve', stack, STEP + peers);
    await sender.call('addIdlePeers', address, STEP);
    return async () => {
      const before = await receiver.call('memory');
      for (let added = 0; added < peers; added += STEP) await sender.call('addIdlePeers', address, STEP);
      return ((await receiver.call('memory')) - before) / peers / 1024;
    };
  },
};
