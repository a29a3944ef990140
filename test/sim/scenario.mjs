/** A run that uses every source of chance. It takes the package as arguments, so that source and build both serve. */
export function scenario({ message, request, Random }, { simulate }, options) {
  const Note = message('note');
  const Ask = request('ask');
  const conditions = { latency: [5, 90], loss: 0.03, bandwidth: 200_000, defaults: { logger: false } };
  return simulate({ ...conditions, ...options }, async (sim) => {
    await sim.link({ degree: 3 }, await sim.addMany(8));
    const churn = sim.churn({ interval: 700, crash: true });
    for (let round = 0; round < 20; round++) {
      const [node] = sim.random.sample(sim.nodes, 1);
      await node.broadcastRandom(Note, node.get(Random).bytes(3000), 2);
      for (const peer of node.peers.values()) peer.request(Ask, round).catch(() => {});
      await sim.sleep(200);
    }
    await churn.stop();
    return { seed: sim.seed, ids: sim.nodes.map(({ id }) => id), bytes: sim.stats.bytes, digest: sim.digest() };
  });
}
