import type { Machine } from './machine.js';

/** A link that is to be made. */
export interface PlannedLink {
  readonly from: Machine;
  readonly to: Machine;
  readonly transient?: boolean;
}

/** How many may dial one node at once: well within its default `maxPending`. */
const DIALS_PER_TARGET = 32;

/** Makes the links. Where only the other end can be dialed, that one is. */
export async function makeLinks(links: readonly PlannedLink[]): Promise<void> {
  const queues = new Map<Machine, PlannedLink[]>();
  for (const planned of links) {
    const { from, to } = planned;
    const link = !isDialable(to) && isDialable(from) ? { ...planned, from: to, to: from } : planned;
    const queue = queues.get(link.to) ?? [];
    queue.push(link);
    queues.set(link.to, queue);
  }
  await Promise.all([...queues.values()].map(dialInBatches));
}

async function dialInBatches(links: readonly PlannedLink[]): Promise<void> {
  const dial = async ({ from, to, transient }: PlannedLink): Promise<unknown> =>
    from.require().connect(to.require().addresses, { transient });
  for (let start = 0; start < links.length; start += DIALS_PER_TARGET) {
    await Promise.all(links.slice(start, start + DIALS_PER_TARGET).map(dial));
  }
}

function isDialable(machine: Machine): boolean {
  return machine.host.inbound && machine.require().addresses.length > 0;
}
