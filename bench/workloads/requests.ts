import type { Workload } from '../harness/workload.js';
import { STACK_NAMES, UNCORKED } from '../stacks/stack.js';
import { onPair } from './on-pair.js';

const IN_FLIGHT = 256;

/** The delay that a stack adds. */
export const roundTrips: Workload = {
  name: 'round-trips',
  title: 'Round trips, one at a time',
  unit: 'round trips/s',
  better: 'higher',
  entrants: UNCORKED,
  goals: [
    { tier: 'target', against: 'hyperswarm', bound: 0.8 },
    { tier: 'target', against: 'libp2p', bound: 2 },
    { tier: 'floor', against: 'libp2p', bound: 1.5 },
  ],
  prepare: onPair(({ sender }, duration) => sender.call('roundTrips', duration)),
};

/** The cost of a request. libp2p opens a stream for each, as its own protocols do. */
export const requests: Workload = {
  name: 'requests',
  title: `Requests, ${IN_FLIGHT} in flight`,
  unit: 'requests/s',
  better: 'higher',
  entrants: STACK_NAMES,
  goals: [{ tier: 'target', against: 'libp2p', bound: 10 }],
  prepare: onPair(({ sender }, duration) => sender.call('requests', IN_FLIGHT, duration)),
};
