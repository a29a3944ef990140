import type { Logger } from '../../src/core.js';
import type { Kademlia } from '../kademlia/index.js';

/** This node's place among the providers of a topic. Kademlia renews it, and keeps its record up to date. */
export class Listing {
  private listed = false;

  constructor(
    private readonly kademlia: Kademlia,
    private readonly topic: string,
    private readonly log: Logger,
  ) {}

  set(listed: boolean): void {
    const { kademlia, topic } = this;
    if (listed === this.listed) return;
    this.listed = listed;
    const told = listed ? kademlia.announce(topic, { retry: true }) : kademlia.withdraw(topic);
    told.catch((err) => this.log.debug({ err, topic }, 'The network could not be told.'));
  }
}

/**
 * The topic under which a node behind relays lists itself. Tables take few nodes from one subnet, and all who share a
 * relay count as one, so a lookup of its id alone may not find it.
 */
export function topicOf(id: string): string {
  return `relay/${id}`;
}

/** The addresses of a node that has listed itself. */
export async function listedAddresses(kademlia: Kademlia, id: string, signal: AbortSignal): Promise<readonly string[]> {
  const providers = await kademlia.providers(topicOf(id), { signal });
  return providers.find((record) => record.id === id)?.addresses ?? [];
}
