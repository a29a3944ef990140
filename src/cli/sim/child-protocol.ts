/** What the process adapter and its children say to each other, over Node's own channel. Both are of one build. */

import type { StoreWrite } from '../../platform/store.js';
import type { SavedNode } from '../../sim/snapshot-format.js';
import type { NodePlan } from './adapter.js';
import type { ProbeCalls, Report } from './probe.js';

export interface Launch {
  readonly plan: NodePlan;
  /** The plugin modules that the service loaded. */
  readonly modules: readonly string[];
  /** That of its previous run, or 0. */
  readonly port: number;
  readonly network: string | undefined;
  readonly store: SavedNode['store'];
  /** From a snapshot. */
  readonly states: SavedNode['plugins'];
  readonly isWatched: boolean;
}

/** What a child does beside the calls of its probe. */
export interface ChildCalls {
  launch(launch: Launch): Promise<void>;
  probe(name: keyof ProbeCalls, args: unknown[]): unknown;
  watchMessages(isOn: boolean): void;
  states(): Promise<SavedNode['plugins']>;
  close(): Promise<void>;
}

export interface ToChild {
  readonly call: number;
  readonly name: keyof ChildCalls;
  readonly args: unknown[];
}

export type FromChild =
  | { readonly call: number; readonly result?: unknown; readonly error?: { code: string; message: string } }
  | { readonly report: Report }
  | { readonly writes: readonly StoreWrite[] }
  /** Messages sent since it last told. */
  | { readonly sent: number }
  /** Its node has closed in good order, and it is about to exit. */
  | { readonly closed: true };
