import type { WorkerProcess } from './worker-process.js';

const WARM_UP = 700;
const DURATION = 1000;
const WARM_PEERS = 200;
const IDLE_PEERS = 500;

/** The two ends of one sample. */
export interface Ends {
  readonly server: WorkerProcess;
  readonly client: WorkerProcess;
  readonly address: string;
}

/** One row of the table. */
export interface Workload {
  readonly title: string;
  /** By stack: how many times its figure peerbus must reach. */
  readonly targets?: Readonly<Record<string, number>>;
  /** Or else the most that peerbus may measure. Such a figure hardly varies, and is sampled once. */
  readonly ceiling?: number;
  /** Whether batching by hand makes a difference. */
  readonly batches?: boolean;
  sample(ends: Ends): Promise<number>;
}

async function flood({ server, client, address }: Ends, size: number): Promise<{ messages: number; bytes: number }> {
  const counted = server.call('count', WARM_UP, DURATION);
  const outlasted = client.call('flood', address, size, 10 * (WARM_UP + DURATION)).then(() => {
    throw new Error('The sender stopped before the receiver had finished counting.');
  });
  return Promise.race([counted, outlasted]);
}

export const WORKLOADS: Readonly<Record<string, Workload>> = {
  small: {
    title: '64 B messages a second',
    targets: { libp2p: 20, hyperswarm: 10 },
    batches: true,
    sample: async (ends) => (await flood(ends, 64)).messages,
  },
  medium: {
    title: '1 KiB messages a second',
    targets: { hyperswarm: 2 },
    batches: true,
    sample: async (ends) => (await flood(ends, 1024)).messages,
  },
  bulk: {
    title: 'MB/s in 256 KiB messages',
    targets: { libp2p: 1.5 },
    sample: async (ends) => (await flood(ends, 256 * 1024)).bytes / 1e6,
  },
  'round-trips': {
    title: 'Round trips a second',
    targets: { libp2p: 1.5 },
    sample: ({ client, address }) => client.call('roundTrips', address, WARM_UP, DURATION),
  },
  connects: {
    title: 'Connect, echo and close, a second',
    targets: { libp2p: 3 },
    sample: ({ client, address }) => client.call('connects', address, 6 * WARM_UP, DURATION),
  },
  memory: {
    title: 'KiB per idle peer, heap plus external',
    ceiling: 20,
    async sample({ server, client, address }) {
      await client.call('addPeers', address, WARM_PEERS);
      const before = await server.call('memory');
      await client.call('addPeers', address, IDLE_PEERS);
      return ((await server.call('memory')) - before) / IDLE_PEERS / 1024;
    },
  },
};
