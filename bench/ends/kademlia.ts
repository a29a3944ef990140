import { simulate } from 'peerbus/sim';
import { grow, LATENCY } from '../scenarios/kademlia-network.js';

export { lookupsUnderCollusion } from '../scenarios/kademlia-collusion.js';
export { valuesAfterTurnover } from '../scenarios/kademlia-turnover.js';

/** The seconds of CPU in which this many nodes join from one seed. */
export function timeJoins(nodes: number): Promise<number> {
  const start = process.cpuUsage();
  return simulate({ seed: 1, latency: LATENCY }, async (sim) => {
    await grow(sim, nodes);
    const { user, system } = process.cpuUsage(start);
    return (user + system) / 1e6;
  });
}
