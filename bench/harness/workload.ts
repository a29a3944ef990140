import type { Rig } from './rig.js';

/** The entrant that every goal is about. */
export const OURS = 'peerbus';

/** A bound on our median: on its ratio to the entrant `against`, or without one on the figure itself. */
export interface Bound {
  readonly against?: string;
  /** The least where higher is better, and the most where lower is. */
  readonly bound: number;
}

/** What peerbus should reach. */
export interface Goal extends Bound {
  /** Below a floor something is broken; a target is what we hold ourselves to; an aim lies beyond that. */
  readonly tier: 'floor' | 'target' | 'aim';
  /** Meeting this instead is enough. */
  readonly or?: Bound;
}

/** Works for about `duration` milliseconds and gives one figure. It leaves its processes idle. */
export type Sampler = (duration: number) => Promise<number>;

/** One row of the table. */
export interface Workload {
  /** What `--workload` selects. */
  readonly name: string;
  readonly title: string;
  readonly unit: string;
  readonly better: 'higher' | 'lower';
  /** What is measured side by side. */
  readonly entrants: readonly string[];
  readonly goals: readonly Goal[];
  /** For a figure that is slow to take and hardly varies: one sample, and no warm-up. */
  readonly once?: boolean;
  /** How many times the usual warm-up it needs. Default 1. */
  readonly warmUps?: number;
  /** Sets one entrant up. The runner ends whatever `rig` started, also on failure. */
  prepare(entrant: string, rig: Rig): Promise<Sampler>;
}

/** Workloads that share a table. */
export interface Suite {
  /** What `--suite` selects. */
  readonly name: string;
  /** The entrants that get a column and a bar. Others show only beside the goals that name them. */
  readonly columns: readonly string[];
  readonly workloads: readonly Workload[];
}

/** Thrown by `prepare` for an entrant that cannot run here. That is reported, and is no failure. */
export class Unavailable extends Error {}
