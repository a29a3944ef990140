// The simulated cases of the overlay. The benchmark runs them at full size, and the tests at a small one.
import { bytes, configure, type LocalNode, message } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import type { SimNodeOptions, SimOptions, Simulation } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';

const Post = message('post', bytes(), { gossip: true });

/** Nodes start this far apart, so dozens are joining at any time. */
const JOIN_GAP = 20;
/** Nobody that can be reached waits longer than this. */
const PATIENCE = 30_000;
/** How long duplicates are still watched for, once everyone has a message. */
const AFTERMATH = 3000;

/** Links of 20 to 80 ms, and 100 Mbit/s at each node. */
export const CONDITIONS: SimOptions = { latency: [20, 80], bandwidth: 12_500_000, defaults: { logger: false } };

/** How some messages reached those who should get them. Times are virtual milliseconds since each was published. */
export interface Spread {
  /** Of the slowest message: until 99% had it, and until all had. */
  readonly most: number;
  readonly all: number;
  readonly meanHops: number;
  /** Payloads that came a second time, for each delivery. */
  readonly duplicates: number;
}

/** Starts a node that joins through `seed`. */
export function addMember(sim: Simulation, seed?: LocalNode, options: SimNodeOptions = {}): Promise<LocalNode> {
  return sim.add({ ...options, plugins: [configure(Discovery, { seeds: seed?.addresses ?? [] }), Broadcast] });
}

/** Builds a network from one seed, and resolves once every node has joined. */
export async function join(sim: Simulation, size: number): Promise<LocalNode[]> {
  const seed = await addMember(sim);
  const nodes = [seed];
  while (nodes.length < size) {
    nodes.push(await addMember(sim, seed));
    await sim.sleep(JOIN_GAP);
  }
  await Promise.all(nodes.map((node) => node.get(Discovery).joined()));
  return nodes;
}

/** Has `count` of the nodes publish at once. Throws unless each of the others gets each message exactly once. */
export async function spread(sim: Simulation, nodes: LocalNode[], count: number, size = 256): Promise<Spread> {
  const authors = sim.random.sample(nodes, count);
  const delays = new Map(authors.map(({ id }) => [id, new Map<LocalNode, number>()]));
  const duplicatesSoFar = (): number => nodes.reduce((sum, node) => sum + node.get(Broadcast).stats.duplicates, 0);
  const before = duplicatesSoFar();
  const start = sim.now();
  let [calls, hops] = [0, 0];
  const removers = nodes.flatMap((node) => [
    node.on(Post, (_, { origin }) => {
      calls++;
      delays.get(origin)?.set(node, sim.now() - start);
    }),
    node.get(Broadcast).events.on('deliver', (delivery) => {
      hops += delivery.hops;
    }),
  ]);

  const expected = count * (nodes.length - 1);
  await Promise.all(authors.map((author) => author.get(Broadcast).publish(Post, sim.random.bytes(size))));
  while (calls < expected && sim.now() - start < PATIENCE) await sim.sleep(100);
  await sim.sleep(AFTERMATH);
  for (const remove of removers) remove();

  const lists = [...delays.values()].map((byNode) => [...byNode.values()].sort((a, b) => a - b));
  const distinct = lists.reduce((sum, list) => sum + list.length, 0);
  if (calls !== expected || distinct !== expected) {
    throw new Error(`${expected} deliveries were due, but there were ${calls}, of which ${distinct} were distinct.`);
  }
  const slowest = (share: number): number =>
    Math.max(...lists.map((list) => list[Math.ceil(share * list.length) - 1] ?? 0));
  const duplicates = (duplicatesSoFar() - before) / expected;
  return { most: slowest(0.99), all: slowest(1), meanHops: hops / expected, duplicates };
}

/** All bytes on the wire while one message of 128 KiB spreads, as a multiple of its size for each receiver. */
export async function overhead(sim: Simulation, nodes: LocalNode[]): Promise<number> {
  const size = 128 * 1024;
  const before = sim.stats.bytes;
  await spread(sim, nodes, 1, size);
  return (sim.stats.bytes - before) / (nodes.length - 1) / size;
}

/** The spread among the honest nodes, while a fifth of all take messages and pass none on. */
export async function withDroppers(sim: Simulation, nodes: LocalNode[], count: number): Promise<Spread> {
  const droppers = new Set(sim.random.sample(nodes, Math.round(nodes.length / 5)));
  const removers = [...droppers].map((node) => node.get(Validation).addCheck(Post, () => 'ignore'));
  const honest = nodes.filter((node) => !droppers.has(node));
  const result = await spread(sim, honest, count);
  // The droppers stay so until nobody offers these messages any more.
  await sim.sleep(PATIENCE);
  for (const remove of removers) remove();
  return result;
}

/** The spread among the living, just after a tenth of the nodes have lost power. */
export async function afterCrashes(sim: Simulation, nodes: LocalNode[], count: number): Promise<Spread> {
  await Promise.all(sim.random.sample(nodes, Math.round(nodes.length / 10)).map((node) => sim.crash(node)));
  return spread(sim, sim.nodes, count);
}
