import type { LocalNode } from '../node/local-node.js';
import type { SimEvent } from './events.js';
import type { NodeRef } from './fleet.js';
import type { Machine, World } from './machine.js';
import { poll } from './polling.js';

/** An action, and what should come of it. */
export interface Step {
  readonly action?: (() => unknown) | undefined;
  /** Asked of each node until it has held there once. A node that is down is asked again when it is back. */
  readonly expect: (node: LocalNode) => unknown;
  /** Default: all that are running when the step begins. */
  readonly nodes?: Iterable<NodeRef> | undefined;
  /** Virtual milliseconds until `TIMEOUT`, which names the nodes that are left. Default 60 s. */
  readonly timeout?: number | undefined;
}

/** How a step went. Times are those of `sim.now()`. */
export interface StepResult {
  readonly startedAt: number;
  /** When the action had ended and the last node had passed. */
  readonly finishedAt: number;
  /** When each node passed, by id, in that order. */
  readonly passed: ReadonlyMap<string, number>;
  /** All that happened meanwhile. */
  readonly events: readonly SimEvent[];
}

const NAMES_SHOWN = 10;

/** The nodes are watched while the action runs, so that each one's time is its own and not the action's. */
export async function runStep(
  { action, expect }: Step,
  machines: readonly Machine[],
  timeout: number,
  { network: { clock }, recorder }: World,
): Promise<StepResult> {
  const startedAt = clock.now();
  const events: SimEvent[] = [];
  const passed = new Map<string, number>();
  const waiting = new Set(machines);
  let acting = true;
  let failure: { error: unknown } | undefined;

  const act = async (): Promise<void> => {
    try {
      await action?.();
    } catch (error) {
      failure = { error };
    }
    acting = false;
  };
  const look = async (): Promise<boolean> => {
    for (const machine of waiting) {
      const verdict = machine.running && expect(machine.running);
      if (!(verdict instanceof Promise ? await verdict : verdict)) continue;
      waiting.delete(machine);
      passed.set(machine.host.info.id, clock.now());
    }
    if (failure) throw failure.error;
    return waiting.size === 0 && !acting;
  };
  const problem = (): string => {
    if (waiting.size === 0) return "the step's action has not ended.";
    const names = [...waiting].slice(0, NAMES_SHOWN).map(({ label }) => label);
    if (waiting.size > NAMES_SHOWN) names.push('…');
    return `the step's expectation has not held on ${waiting.size} of ${machines.length} nodes: ${names.join(', ')}`;
  };

  const stopListening = recorder.events.on('any', (event) => events.push(event));
  try {
    act();
    await poll(clock, timeout, look, problem);
  } finally {
    stopListening();
  }
  return { startedAt, finishedAt: clock.now(), passed, events };
}
