// A worker that runs one simulated network.
import { type Simulation, simulate } from 'peerbus/sim';
import { afterCrashes, CONDITIONS, join, overhead, type Spread, spread, withDroppers } from './scenarios.js';

const PUBLISHES = 10;
/** Joining leaves links and records to settle, which are no part of a message's cost. */
const SETTLING = 15_000;
const PROGRESS_INTERVAL = 60_000;

/** A network's joining and first publishes. */
export interface Growth extends Spread {
  readonly nodes: number;
  /** Of real time. */
  readonly seconds: number;
  /** The most that the process has had resident, in bytes. */
  readonly resident: number;
}

/** A network's growth, and then its trials. */
export interface Trials {
  readonly growth: Growth;
  readonly overhead: number;
  readonly dropping: Spread;
  readonly crashed: Spread;
}

/** For a network so large that whoever waits for it wants a sign of life. */
export function grow(seed: number, size: number): Promise<Growth> {
  return simulate({ ...CONDITIONS, seed }, (sim) => {
    const progress = setInterval(() => {
      const linked = sim.nodes.filter(({ peers }) => peers.size > 0).length;
      const resident = (process.memoryUsage.rss() / 2 ** 30).toFixed(1);
      console.error(
        `${linked} of ${size} nodes have peers at ${Math.round(sim.now() / 1000)} virtual s, in ${resident} GiB.`,
      );
    }, PROGRESS_INTERVAL);
    return measureGrowth(sim, size).finally(() => clearInterval(progress));
  });
}

export function growAndTry(seed: number, size: number): Promise<Trials> {
  return simulate({ ...CONDITIONS, seed }, async (sim) => {
    const growth = await measureGrowth(sim, size);
    const { nodes } = sim;
    await sim.sleep(SETTLING);
    return {
      growth,
      overhead: await overhead(sim, nodes),
      dropping: await withDroppers(sim, nodes, PUBLISHES),
      crashed: await afterCrashes(sim, nodes, PUBLISHES),
    };
  });
}

async function measureGrowth(sim: Simulation, size: number): Promise<Growth> {
  const start = performance.now();
  const first = await spread(sim, await join(sim, size), PUBLISHES);
  const seconds = (performance.now() - start) / 1000;
  return { ...first, nodes: size, seconds, resident: process.resourceUsage().maxRSS * 1024 };
}
