import { bytes, configure, type LocalNode, message } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { simulate } from 'peerbus/sim';
import { Udp } from 'peerbus/udp';
import { CONDITIONS } from './scenarios.js';

const Block = message('block', bytes(), { gossip: true, datagram: true });

/** How a message spread under loss. */
export interface LossySpread {
  /** How many nodes got it intact, and how many of all had a message by UDP. */
  readonly reached: number;
  readonly byUdp: number;
  /** How often a link had to step in: for a lane, and for a node that asked. */
  readonly resent: number;
  readonly pulls: number;
  /** Virtual milliseconds until all had it. */
  readonly time: number;
  /** All bytes on the wire for each receiver, as a multiple of its size. */
  readonly payloads: number;
}

/** Publishes one `datagram` message to a network that loses 12% of its packets, and counts how it came. */
export function spreadAtLoss(count: number, size: number, seed: number): Promise<LossySpread> {
  return simulate({ ...CONDITIONS, seed }, async (sim) => {
    const nodes: LocalNode[] = [];
    while (nodes.length < count) {
      const seeds = nodes[0]?.addresses ?? [];
      nodes.push(await sim.add({ plugins: [configure(Discovery, { seeds }), Broadcast, Udp] }));
      await sim.sleep(20);
    }
    await Promise.all(nodes.map((node) => node.get(Discovery).joined()));
    await sim.sleep(5000);
    sim.set({ loss: 0.12 });
    await sim.sleep(5000);

    const value = Buffer.from(sim.random.bytes(size));
    const reached = new Set<LocalNode>();
    for (const node of nodes) node.on(Block, (block) => value.equals(block) && reached.add(node));
    const total = (of: (node: LocalNode) => number): number => nodes.reduce((sum, node) => sum + of(node), 0);
    const [start, bytesBefore] = [sim.now(), sim.stats.bytes];
    await nodes[count >> 1]?.get(Broadcast).publish(Block, value);
    while (reached.size < count - 1 && sim.now() - start < 30_000) await sim.sleep(50);
    return {
      reached: reached.size,
      byUdp: nodes.filter((node) => node.get(Udp).stats.received > 0).length,
      resent: total((node) => node.get(Udp).stats.resent),
      pulls: total((node) => node.get(Broadcast).stats.pulls),
      time: sim.now() - start,
      payloads: (sim.stats.bytes - bytesBefore) / (count - 1) / size,
    };
  });
}
