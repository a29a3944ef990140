import { type SimOptions, type Simulation, simulate } from 'peerbus/sim';
import { test } from 'vitest';

type Body = (sim: Simulation) => Promise<unknown>;

/** Ways to run a test in the simulator under these conditions. The seed is 1 and nodes log nothing, unless they say. */
export function simulator(conditions: SimOptions = {}) {
  const inSim = (body: Body, more: SimOptions = {}) =>
    simulate({ seed: 1, ...conditions, defaults: { logger: false, ...conditions.defaults }, ...more }, body);
  /** Defines a test. */
  const simulated = (name: string, body: Body, more?: SimOptions) => test(name, () => inSim(body, more));
  return { inSim, simulated };
}

/** Defines a test on links of 20 ms, whose name is its seed. */
export function simulated(name: string, body: Body, more: SimOptions = {}): void {
  simulator({ seed: name, latency: 20 }).simulated(name, body, more);
}
