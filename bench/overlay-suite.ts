import type { Rig } from './harness/rig.js';
import { shared } from './harness/shared-run.js';
import { OURS, type Sampler, type Suite, Unavailable, type Workload } from './harness/workload.js';
import type * as Lossy from './overlay/lossy.js';
import type * as Simulated from './overlay/simulated.js';
import type * as Swarm from './overlay/swarm.js';

const SEEDS = [1, 2, 3];
const GIB = 2 ** 30;
/** The largest network has 8 GiB of live heap. This leaves the collector room, and the process within 16 GiB. */
const HEAP_FLAG = '--max-old-space-size=12288';
/** V8 takes a heap that has gone 100 s without a full collection for an idle one, and collects it. */
const BUSY_FLAG = '--no-memory-reducer';
/**
 * Without it, each 64 MiB of new buffers starts a collection of the whole heap, however large. The flag is of Node 24.
 */
const BUFFER_FLAGS =
  Number.parseInt(process.versions.node, 10) === 24 ? ['--external-memory-accounted-in-global-limit'] : [];
/** A sample must be long beside the time that the last messages take to arrive. */
const SAMPLE_STRETCH = 5;

/** @param young MiB of young generation, which should outlast most dials. */
function allowance(young: number): { timeout: number; nodeFlags: string[] } {
  return { timeout: 60 * 60_000, nodeFlags: [HEAP_FLAG, BUSY_FLAG, `--max-semi-space-size=${young}`, ...BUFFER_FLAGS] };
}

const trials = shared(async (rig) => {
  const { quick } = rig.settings;
  const results: Simulated.Trials[] = [];
  for (const seed of quick ? SEEDS.slice(0, 1) : SEEDS) {
    const worker = rig.spawn<typeof Simulated>('overlay/simulated', allowance(128));
    results.push(await worker.call('growAndTry', seed, quick ? 100 : 1000));
    await rig.stop();
  }
  return results;
});

const large = shared(async (rig) => {
  if (!rig.settings.large) throw new Unavailable('The network of 10,000 nodes runs only with --large.');
  const worker = rig.spawn<typeof Simulated>('overlay/simulated', allowance(512));
  return [await worker.call('grow', 1, rig.settings.quick ? 2000 : 10_000)];
});

const lossy = shared(async (rig) => {
  const [nodes, size] = rig.settings.quick ? [20, 2 ** 17] : [200, 2 ** 20];
  const result = await rig.spawn<typeof Lossy>('overlay/lossy', allowance(128)).call('spreadAtLoss', nodes, size, 1);
  const isByLane = result.reached === nodes - 1 && result.byUdp === nodes - 1 && result.resent + result.pulls === 0;
  if (!isByLane) throw new Error(`The lane did not carry it to every node: ${JSON.stringify(result)}`);
  return [result];
});

/** A figure with an upper bound, of which the worst over the seeds counts. */
function row<T>(
  source: (rig: Rig) => Promise<T[]>,
  [name, title, unit, bound]: [string, string, string, number],
  figure: (result: T) => number,
): Workload {
  return {
    name,
    title,
    unit,
    better: 'lower',
    entrants: [OURS],
    goals: [{ tier: 'target', bound }],
    once: true,
    prepare: async (_, rig) => async () => Math.max(...(await source(rig)).map(figure)),
  };
}

const gossip: Workload = {
  name: 'gossip',
  title: '256 B signed, among 50 nodes on TCP',
  unit: 'deliveries/s',
  better: 'higher',
  entrants: [OURS, 'gossipsub', 'gossipsub-stock'],
  goals: [
    { tier: 'target', against: 'gossipsub', bound: 10 },
    { tier: 'target', against: 'gossipsub-stock', bound: 10 },
  ],
  async prepare(entrant, rig): Promise<Sampler> {
    const worker = rig.spawn<typeof Swarm>('overlay/swarm', { timeout: 5 * 60_000 });
    await worker.call('start', entrant, 50);
    return (duration) => worker.call('deliveryRate', SAMPLE_STRETCH * duration);
  },
};

/** Publishing through the overlay: on loopback TCP against gossipsub, and at scale in the simulator. */
export const overlay: Suite = {
  name: 'overlay',
  columns: [OURS, 'gossipsub'],
  workloads: [
    gossip,
    row(trials, ['join', '1,000 nodes join, then 10 publishes', 's', 120], ({ growth }) => growth.seconds),
    row(trials, ['overhead', 'Bytes per receiver of 128 KiB', 'payloads', 1.5], ({ overhead }) => overhead),
    row(trials, ['dropping-most', '20% drop it: 99% have it', 'virtual s', 5], ({ dropping }) => dropping.most / 1000),
    row(trials, ['dropping-all', '20% drop it: all have it', 'virtual s', 30], ({ dropping }) => dropping.all / 1000),
    row(trials, ['crashed-most', '10% crashed: 99% have it', 'virtual s', 5], ({ crashed }) => crashed.most / 1000),
    row(trials, ['crashed-all', '10% crashed: all have it', 'virtual s', 30], ({ crashed }) => crashed.all / 1000),
    row(lossy, ['datagram-all', '1 MiB by UDP, 12% loss: all have it', 'virtual s', 30], ({ time }) => time / 1000),
    row(lossy, ['datagram-overhead', '1 MiB by UDP: bytes per receiver', 'payloads', 1.5], ({ payloads }) => payloads),
    row(large, ['large-join', '10,000 nodes join, then 10 publishes', 'min', 30], ({ seconds }) => seconds / 60),
    row(large, ['large-memory', '10,000 nodes: resident', 'GiB', 16], ({ resident }) => resident / GIB),
    row(large, ['large-hops', '10,000 nodes: mean hops', 'of log₂ n', 1], (run) => run.meanHops / Math.log2(run.nodes)),
  ],
};
