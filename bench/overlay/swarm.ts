// A worker that holds a whole network on loopback TCP, and counts its deliveries.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

const PAYLOAD_SIZE = 256;
/** Messages on their way at once: enough to batch writes, and too few to overflow a queue. */
const WINDOW = 256;
/** With nothing arriving for this long, the rest is taken for lost. */
const PATIENCE = 20_000;

/** Sends a signed message from one node to all the others. */
export type Publish = (payload: Uint8Array) => Promise<unknown>;

/** Starts `size` nodes that have found each other. Each calls `delivered` for every message of another. */
export type StartSwarm = (size: number, delivered: () => void, variant?: string) => Promise<Publish[]>;

let publishers: Publish[] = [];
let deliveries = 0;
let turn = 0;

export async function start(entrant: string, size: number): Promise<void> {
  const [stack, variant] = entrant.split('-');
  const { startSwarm }: { startSwarm: StartSwarm } = await import(`./${stack}-swarm.js`);
  publishers = await startSwarm(size, () => deliveries++, variant);
}

/** Deliveries a second, with the nodes publishing in turn. The time runs until all that was published has arrived. */
export async function deliveryRate(duration: number): Promise<number> {
  const receivers = publishers.length - 1;
  const begin = performance.now();
  let due = 0;
  deliveries = 0;
  const reach = async (count: number): Promise<void> => {
    for (const deadline = performance.now() + PATIENCE; deliveries < count; await sleep(1)) {
      if (performance.now() > deadline) throw new Error(`${due} deliveries were due, and ${deliveries} came.`);
    }
  };
  while (performance.now() - begin < duration) {
    await publishers[turn++ % publishers.length]?.(randomBytes(PAYLOAD_SIZE));
    due += receivers;
    await reach(due - WINDOW * receivers);
  }
  await reach(due);
  if (deliveries > due) throw new Error(`${due} deliveries were due, and ${deliveries} came.`);
  return deliveries / ((performance.now() - begin) / 1000);
}
