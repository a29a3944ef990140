import { configure } from 'peerbus';
import { Kademlia, type KademliaOptions } from 'peerbus/kademlia';
import { simulate } from 'peerbus/sim';
import { anyOf, grow, join, LATENCY, successRate } from './kademlia-network.js';

const HOUR = 3_600_000;

/** The size of a run. */
export interface TurnoverRun {
  readonly seed: number;
  readonly nodes: number;
  readonly values: number;
  readonly options?: KademliaOptions;
}

/**
 * The percentage of stored values that are found after half the nodes have been replaced, evenly over an hour. Nodes
 * crash without a word. Every author is among them, and every reader is a newcomer.
 */
export function valuesAfterTurnover({ seed, nodes, values, options = {} }: TurnoverRun): Promise<number> {
  return simulate({ seed, latency: LATENCY, timeLimit: 3 * HOUR, defaults: { logger: false } }, async (sim) => {
    const all = sim.random.sample(await grow(sim, nodes, options));
    const [leaving, staying] = [all.slice(0, nodes / 2), all.slice(nodes / 2)];
    const written = Array.from({ length: values }, () => Buffer.from(sim.random.bytes(256)));
    await successRate(sim, values, async (index) => {
      const author = anyOf(sim, leaving).get(Kademlia);
      return (await author.put(`value ${index}`, written[index] ?? Buffer.alloc(0))).copies > 0;
    });

    const joins = [];
    for (const node of leaving) {
      await sim.sleep(HOUR / leaving.length);
      await sim.crash(node);
      const newcomer = await sim.add({ plugins: [configure(Kademlia, options)] });
      joins.push(join(newcomer, anyOf(sim, staying)).then(() => newcomer));
    }
    const newcomers = await Promise.all(joins);
    return successRate(sim, values, async (index) => {
      const found = await anyOf(sim, newcomers).get(Kademlia).get(`value ${index}`);
      return found !== undefined && written[index]?.equals(found) === true;
    });
  });
}
