import { type Goal, OURS, type Suite, type Workload } from './harness/workload.js';
import { connects } from './workloads/connects.js';
import { bulk, medium, small } from './workloads/messages.js';
import { requests } from './workloads/requests.js';

const PEER = 'ethereumjs';
const TWICE: Goal[] = [{ tier: 'target', against: PEER, bound: 2 }];

/** A row of the link suite, run over RLPx. */
function overRlpx(workload: Workload, goals: Goal[]): Workload {
  return {
    ...workload,
    name: `rlpx-${workload.name}`,
    title: `RLPx: ${workload.title}`,
    entrants: [OURS, PEER],
    goals,
    prepare: (entrant, rig) => workload.prepare(entrant === OURS ? 'rlpx' : entrant, rig),
  };
}

/** One RLPx link between two processes, against @ethereumjs/devp2p. */
export const rlpx: Suite = {
  name: 'rlpx',
  columns: [OURS, PEER],
  workloads: [...[connects, small, medium, requests].map((each) => overRlpx(each, TWICE)), overRlpx(bulk, [])],
};
