import type { Timer } from '../../src/core.js';
import type { Kademlia } from '../kademlia/index.js';
import { Backoff } from '../primitives/index.js';
import { isRelayed } from './address.js';
import type { Services } from './reservations.js';
import { SERVER_NAME } from './wire.js';

const FIRST_RETRY = 1000;
const LAST_RETRY = 5 * 60_000;
/** How many of the relays found one search dials. */
const MAX_DIALS = 4;

/** Finds relays through Kademlia, and makes peers of some. It searches ever less often while that does not help. */
export class Search {
  private readonly backoff: Backoff;
  private timer: Timer | undefined;
  private running = false;

  /** @param wanted How many more relays the node needs. */
  constructor(
    private readonly services: Services,
    private readonly kademlia: Kademlia,
    private readonly wanted: () => number,
  ) {
    this.backoff = new Backoff(services.random, FIRST_RETRY, LAST_RETRY);
    kademlia.table.events.on('add', () => this.review());
  }

  /** Starts a search, unless none is needed, or the last was too recent. */
  review(): void {
    if (!this.running && !this.timer && this.kademlia.table.size > 0 && this.wanted() > 0) this.run();
  }

  private async run(): Promise<void> {
    const { node, clock, log } = this.services;
    this.running = true;
    await this.meetRelays().catch((err) => log.debug({ err }, 'A search for relays failed.'));
    this.running = false;
    if (node.signal.aborted) return;
    this.timer = clock.after(this.backoff.next(), () => {
      this.timer = undefined;
      if (this.wanted() <= 0) this.backoff.reset();
      this.review();
    });
  }

  private async meetRelays(): Promise<void> {
    const { node, random } = this.services;
    const found = (await this.kademlia.providers(SERVER_NAME))
      .map((record) => ({ ...record, addresses: record.addresses.filter((address) => !isRelayed(address)) }))
      .filter(({ id, addresses }) => id !== node.id && !node.peers.has(id) && addresses.length > 0);
    // Each is asked for a reservation as it becomes a peer.
    if (this.wanted() <= 0) return;
    await Promise.allSettled(random.sample(found, MAX_DIALS).map((record) => this.kademlia.connect(record)));
  }
}
