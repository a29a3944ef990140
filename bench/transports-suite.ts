import type { Rig } from './harness/rig.js';
import { type Suite, Unavailable, type Workload } from './harness/workload.js';
import { TRANSPORTS } from './stacks/transports.js';
import { connects } from './workloads/connects.js';
import { bulk, small } from './workloads/messages.js';
import { roundTrips } from './workloads/requests.js';

/** Starts the server that a transport goes through, if any, and gives its address. */
async function middleOf(transport: string, rig: Rig): Promise<string> {
  if (transport !== 'nats' && transport !== 'relay') return '';
  const address = await rig.spawn<typeof import('./ends/middle.js')>('ends/middle').call(transport);
  if (address === null)
    throw new Unavailable("nats needs the command nats-server, from Debian's package of that name.");
  return address;
}

function overEach(workload: Workload): Workload {
  return {
    ...workload,
    name: `transport-${workload.name}`,
    entrants: TRANSPORTS,
    goals: [],
    prepare: async (transport, rig) => workload.prepare(`over ${transport} ${await middleOf(transport, rig)}`, rig),
  };
}

/** The same link over each transport. */
export const transports: Suite = {
  name: 'transports',
  columns: TRANSPORTS,
  workloads: [small, bulk, roundTrips, connects].map(overEach),
};
