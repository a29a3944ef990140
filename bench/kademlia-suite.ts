import type * as kademlia from './ends/kademlia.js';
import type { WorkerProcess } from './harness/worker-process.js';
import { OURS, type Suite, type Workload } from './harness/workload.js';

const SEEDS = [1, 2, 3];
const ALLOWANCE = { timeout: 3_600_000, nodeFlags: ['--max-old-space-size=8192'] };

type Worker = WorkerProcess<typeof kademlia>;

/** One figure from the simulator. `scale` is the share of the full size to run. */
function simulated(
  row: Pick<Workload, 'name' | 'title' | 'unit' | 'better' | 'goals'>,
  measure: (worker: Worker, scale: number, seeds: readonly number[]) => Promise<number>,
): Workload {
  return {
    ...row,
    entrants: [OURS],
    once: true,
    async prepare(_, rig) {
      const worker = rig.spawn<typeof kademlia>('ends/kademlia', ALLOWANCE);
      return () => (rig.settings.quick ? measure(worker, 0.1, [1]) : measure(worker, 1, SEEDS));
    },
  };
}

async function worstOf(seeds: readonly number[], run: (seed: number) => Promise<number>): Promise<number> {
  let worst = Number.POSITIVE_INFINITY;
  for (const seed of seeds) worst = Math.min(worst, await run(seed));
  return worst;
}

const joins = simulated(
  {
    name: 'joins',
    title: '1,000 nodes join from one seed',
    unit: 's of CPU',
    better: 'lower',
    goals: [{ tier: 'target', bound: 100 }],
  },
  (worker, scale) => worker.call('timeJoins', 1000 * scale),
);

const collusion = simulated(
  {
    name: 'collusion',
    title: 'Lookups that succeed while 200 of 1,000 nodes collude',
    unit: '%',
    better: 'higher',
    goals: [{ tier: 'target', bound: 99 }],
  },
  (worker, scale, seeds) =>
    worstOf(seeds, (seed) => worker.call('lookupsUnderCollusion', { seed, nodes: 1000 * scale, lookups: 500 * scale })),
);

const turnover = simulated(
  {
    name: 'turnover',
    title: 'Values found after 150 of 300 nodes are replaced over an hour',
    unit: '%',
    better: 'higher',
    goals: [{ tier: 'target', bound: 99.9 }],
  },
  (worker, scale, seeds) =>
    worstOf(seeds, (seed) => worker.call('valuesAfterTurnover', { seed, nodes: 300 * scale, values: 350 * scale })),
);

/** Kademlia in the simulator. A share is that of the worst of three seeds. */
export const dht: Suite = { name: 'kademlia', columns: [OURS], workloads: [joins, collusion, turnover] };
