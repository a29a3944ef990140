import type { Snapshot } from '../../sim/snapshot-format.js';
import type { Mocker, Status } from './api.js';
import type { Pacer } from './pacer.js';
import type { Answer, ProbeCalls, Report } from './probe.js';

/** All that it takes to run a node, in a form that can be sent to another process. */
export interface NodePlan {
  readonly id: string;
  readonly name: string;
  /** In hex. */
  readonly key: string;
  /** Names in the catalog. */
  readonly plugins: readonly string[];
  /** For Discovery, if it has that. */
  readonly seeds: readonly string[];
}

/** Hears what the nodes do. */
export interface Observer {
  report(id: string, report: Report): void;
  down(id: string, action: 'stop' | 'crash'): void;
  /** The adapter cannot go on. */
  fail(error: unknown): void;
}

/** What only a simulated network has. */
export interface Simulated {
  readonly pacer: Pacer;
  /** Parts these nodes from the others, in place of any earlier partition. With none, it heals. */
  partition(ids: readonly string[]): void;
}

/** A way to run nodes. It names them by id, and is asked only what fits their state. */
export interface Adapter {
  readonly simulated: Simulated | undefined;
  /** Milliseconds since it was opened. */
  readonly now: number;
  /** How many messages its nodes have sent. */
  readonly messages: number;

  /** Starts a new node. If that fails, nothing of it remains. */
  add(plan: NodePlan): Promise<void>;
  start(id: string): Promise<void>;
  stop(id: string): Promise<void>;
  crash(id: string): Promise<void>;
  call<Name extends keyof ProbeCalls>(id: string, name: Name, ...args: Parameters<ProbeCalls[Name]>): Answer<Name>;

  /** Whether each message is reported. That is dear, so it is off until someone listens. */
  watchMessages(isOn: boolean): void;
  churn(options: Mocker): { stop(): Promise<void> };
  /** The nodes are in the order of adding. Their tags are for the caller to fill in. */
  snapshot(): Promise<Snapshot>;
  /** @param plans One for each node of the snapshot. */
  load(snapshot: Snapshot, plans: readonly NodePlan[]): Promise<void>;
  /** Ends every node. The observer hears no more. */
  close(): Promise<void>;
}

/** Memory sets these: a simulated node with Kademlia takes about 1 MB, and a process many times that. */
export const MAX_NODES: Readonly<Record<Status['adapter'], number>> = { memory: 1000, process: 64 };
