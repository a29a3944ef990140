import type * as simulation from './ends/simulation.js';
import { OURS, type Sampler, type Suite, type Workload } from './harness/workload.js';

const thousand: Workload = {
  name: 'thousand',
  title: '1,000 nodes with 8 links each, for 10 virtual minutes',
  unit: 's',
  better: 'lower',
  entrants: [OURS],
  goals: [{ tier: 'target', bound: 30 }],
  once: true,
  async prepare(_, rig): Promise<Sampler> {
    const worker = rig.spawn<typeof simulation>('ends/simulation');
    return () => worker.call('timeNetwork', rig.settings.quick ? 100 : 1000, 8, 10);
  },
};

/** The simulator's own speed. The other stacks have none to compare it with. */
export const sim: Suite = { name: 'sim', columns: [OURS], workloads: [thousand] };
