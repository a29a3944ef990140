import { bulkRate, spawnPair } from '../ends/pair.js';
import type { Sampler, Workload } from '../harness/workload.js';

const ROUND_TRIP = 100;
/** The MB/s of a fixed window, which allows 256 KiB each round trip. */
const FIXED_WINDOW = (256 * 1024) / (ROUND_TRIP / 1000) / 1e6;
/** A sample has to span many round trips. */
const STRETCH = 2;
const PORT = /(?<=\/tcp\/)\d+|\d+$/;

/** Whether windows grow. The proxy hides the delay from TCP, so only stacks with windows of their own take part. */
export const delayed: Workload = {
  name: 'delayed',
  title: `Bulk at ${ROUND_TRIP} ms round trip`,
  unit: 'MB/s',
  better: 'higher',
  entrants: ['peerbus', 'libp2p'],
  goals: [{ tier: 'target', bound: 5 * FIXED_WINDOW }],
  async prepare(stack, rig): Promise<Sampler> {
    const pair = await spawnPair(stack, rig);
    const address = await pair.receiver.call('serve', stack);
    const proxy = rig.spawn<typeof import('../ends/delay-proxy.js')>('ends/delay-proxy');
    const port = await proxy.call('start', String(address.match(PORT)), ROUND_TRIP / 2);
    await pair.sender.call('connect', address.replace(PORT, port));
    return (duration) => bulkRate(pair, STRETCH * duration);
  },
};
