import type * as Growth from './ends/growth.js';
import { OURS, type Sampler, type Suite, type Workload } from './harness/workload.js';

const TENTH = 'at-a-tenth';
/** What still counts as flat. Ten times the data no longer fits the processor's caches. */
const FLAT = 1.5;

function row(kind: Growth.Kind, title: string, scale: number): Workload {
  return {
    name: `growth-${kind}`,
    title,
    unit: 'µs',
    better: 'lower',
    entrants: [OURS, TENTH],
    goals: [{ tier: 'target', against: TENTH, bound: FLAT }],
    warmUps: 2,
    async prepare(entrant, rig): Promise<Sampler> {
      const worker = rig.spawn<typeof Growth>('ends/growth', { timeout: 5 * 60_000 });
      await worker.call('start', kind, entrant === OURS ? scale : scale / 10);
      return (duration) => worker.call('cost', duration);
    },
  };
}

/** Whether the cost of a unit of work stays the same when there is ten times as much of something. */
export const growth: Suite = {
  name: 'growth',
  columns: [OURS, TENTH],
  workloads: [
    row('deliveries', 'A delivery of a broadcast, with 1,000 peers', 1000),
    row('dials', 'Connect and close, with 1,000 peers', 1000),
    row('types', 'A message, with 1,000 types in turn', 1000),
    row('plugins', 'A message, with 200 plugins', 200),
    row('megabytes', 'A megabyte, in messages of 2.5 MiB', 2560 * 1024),
    row('records', 'A put and a get, with 20,000 values stored', 20_000),
  ],
};
