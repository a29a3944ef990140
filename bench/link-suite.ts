import type { Suite, Workload } from './harness/workload.js';
import { STACK_NAMES } from './stacks/stack.js';
import { broadcast } from './workloads/broadcast.js';
import { connects } from './workloads/connects.js';
import { delayed } from './workloads/delayed.js';
import { memory } from './workloads/memory.js';
import { bulk, medium, small } from './workloads/messages.js';
import { msgpack, protobuf } from './workloads/objects.js';
import { priority } from './workloads/priority.js';
import { requests, roundTrips } from './workloads/requests.js';
import { startup } from './workloads/startup.js';
import { stream } from './workloads/stream.js';

const SHARE_OF_TLS = 0.8;

function aimingAtTls(workload: Workload): Workload {
  if (!workload.entrants.includes('tls')) return workload;
  const bound = workload.better === 'higher' ? SHARE_OF_TLS : 1 / SHARE_OF_TLS;
  return { ...workload, goals: [...workload.goals, { tier: 'aim', against: 'tls', bound }] };
}

/** One secure link between two processes, against the other stacks. */
export const link: Suite = {
  name: 'link',
  columns: STACK_NAMES,
  workloads: [
    small,
    medium,
    bulk,
    stream,
    roundTrips,
    requests,
    connects,
    memory,
    msgpack,
    protobuf,
    broadcast,
    priority,
    delayed,
    startup,
  ].map(aimingAtTls),
};
