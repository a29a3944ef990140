import type { Rig } from '../harness/rig.js';
import type { WorkerProcess } from '../harness/worker-process.js';
import { Unavailable } from '../harness/workload.js';

/** The size of a message in a bulk transfer. */
export const BULK_SIZE = 256 * 1024;

type Receiver = WorkerProcess<typeof import('./receiver.js')>;
type Sender = WorkerProcess<typeof import('./sender.js')>;

/** The two processes of one stack, as the runner sees them. */
export interface Pair {
  readonly receiver: Receiver;
  readonly sender: Sender;
}

/** A process that is ready to listen. Throws `Unavailable` where the stack cannot run. */
export function spawnReceiver(stack: string, rig: Rig): Receiver {
  if (stack === 'libp2p' && !('withResolvers' in Promise)) {
    throw new Unavailable(`libp2p cannot run on Node ${process.version}, which lacks Promise.withResolvers.`);
  }
  return rig.spawn('ends/receiver');
}

/** Both processes, not yet connected. */
export async function spawnPair(stack: string, rig: Rig): Promise<Pair> {
  const receiver = spawnReceiver(stack, rig);
  const sender: Sender = rig.spawn('ends/sender');
  await sender.call('start', stack);
  return { receiver, sender };
}

/** Both processes, with one connection between them. */
export async function connectedPair(stack: string, rig: Rig): Promise<Pair> {
  const { receiver, sender } = await spawnPair(stack, rig);
  await sender.call('connect', await receiver.call('serve', stack));
  return { receiver, sender };
}

/** Messages received a second, timed from the first send until the last has reached each of `peers` handlers. */
export async function messageRate(pair: Pair, size: number, duration: number, peers = 1): Promise<number> {
  const start = performance.now();
  const messages = peers * (await pair.sender.call('flood', size, duration));
  await pair.receiver.call('receive', messages * size);
  return (messages * 1000) / (performance.now() - start);
}

/** Millions of bytes received a second, in a bulk transfer. */
export async function bulkRate(pair: Pair, duration: number): Promise<number> {
  return ((await messageRate(pair, BULK_SIZE, duration)) * BULK_SIZE) / 1e6;
}
