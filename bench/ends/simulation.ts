import { simulate } from 'peerbus/sim';

const MINUTE = 60_000;

/** The real seconds for which a network is built, lives with Keepalive's pings on every link, and is ended. */
export async function timeNetwork(nodes: number, degree: number, minutes: number): Promise<number> {
  const start = performance.now();
  await simulate({ seed: 1, latency: [20, 80] }, async (sim) => {
    await sim.link({ degree }, await sim.addMany(nodes));
    await sim.sleep(minutes * MINUTE);
    if (sim.nodes.some(({ peers }) => peers.size !== degree)) throw new Error('A link was lost.');
  });
  return (performance.now() - start) / 1000;
}
