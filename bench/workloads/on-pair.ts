import { connectedPair, type Pair } from '../ends/pair.js';
import type { Workload } from '../harness/workload.js';

/** The `prepare` of a workload that takes each sample on one pair of processes, which `join` sets up. */
export function onPair(
  sample: (pair: Pair, duration: number) => Promise<number>,
  join: typeof connectedPair = connectedPair,
): Workload['prepare'] {
  return async (stack, rig) => {
    const pair = await join(stack, rig);
    return (duration) => sample(pair, duration);
  };
}
