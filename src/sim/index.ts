/** The deterministic simulator: real nodes and plugins, under virtual time, on a network that the test controls. */

export type { ChurnOptions } from './churn.js';
export type {
  NodeTraffic,
  SimEvent,
  SimEvents,
  SimLinkEvent,
  SimMessageEvent,
  SimNetworkEvent,
  SimNodeEvent,
  SimStats,
} from './events.js';
export type { NodeRef } from './fleet.js';
export type { NodeInfo } from './host.js';
export type { Latency } from './network.js';
export type { Bandwidth, Conditions, SimNodeOptions, SimOptions } from './options.js';
export { simulate } from './simulate.js';
export type { Simulation } from './simulation.js';
export type { SavedNode, Snapshot, SnapshotHooks } from './snapshot-format.js';
export type { Step, StepResult } from './step.js';
export type { Topology } from './topology.js';
