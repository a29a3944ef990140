// A worker that holds a whole network on loopback TCP, and counts its deliveries.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

const PAYLOAD_SIZE = 256;
/** As many messages are on their way as the stack last delivered in this many seconds, so that it can batch writes. */
const WINDOW_SECONDS = 2;
const MIN_WINDOW = 16;
const MAX_WINDOW = 256;
/** With nothing arriving for this long, the rest is taken for lost. */
const PATIENCE = 20_000;

/** Sends a signed message from one node to all the others. */
export type Publish = (payload: Uint8Array) => Promise<unknown>;

/** Starts `size` nodes that have found each other. Each calls `delivered` for every message of another. */
export type StartSwarm = (size: number, delivered: () => void, variant?: string) => Promise<Publish[]>;

let publishers: Publish[] = [];
let deliveries = 0;
let turn = 0;
let inFlight = MIN_WINDOW;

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
    let [seen, deadline] = [deliveries, performance.now() + PATIENCE];
    while (deliveries < count) {
      await sleep(1);
      if (deliveries > seen) [seen, deadline] = [deliveries, performance.now() + PATIENCE];
      if (performance.now() > deadline) throw new Error(`${due} deliveries were due, and ${deliveries} came.`);
    }
  };
  while (performance.now() - begin < duration) {
    await publishers[turn++ % publishers.length]?.(randomBytes(PAYLOAD_SIZE));
    due += receivers;
    await reach(due - inFlight * receivers);
  }
  await reach(due);
  if (deliveries > due) throw new Error(`${due} deliveries were due, and ${deliveries} came.`);
  const rate = deliveries / ((performance.now() - begin) / 1000);
  inFlight = Math.min(MAX_WINDOW, Math.max(MIN_WINDOW, (rate / receivers) * WINDOW_SECONDS));
  return rate;
}
