import { LookupQueue, lookup } from '../kademlia/index.js';
import type { Enode } from '../rlpx/index.js';
import { K, type Protocol } from './protocol.js';
import type { Services } from './services.js';
import { type Contact, contactOf, isSameEndpoint, positionOf, type Table } from './table.js';

/** Each has one query in flight, which makes the protocol's three, and a liar spoils only its own. */
const PATHS = 3;
/** A query may need a ping, a request, and both again. */
const TIMEOUTS_PER_QUERY = 4;
/** Further lookups wait their turn. */
const MAX_LOOKUPS = 4;
const TARGET_SIZE = 64;

/** Runs lookups over the network. */
export class Lookups {
  private readonly queue = new LookupQueue(MAX_LOOKUPS);

  constructor(
    private readonly services: Services,
    private readonly protocol: Protocol,
    private readonly table: Table,
  ) {}

  /** The nodes nearest to a 64-byte key, or to a random one, that answered; nearest first. */
  find(target = this.services.random.bytes(TARGET_SIZE), signal?: AbortSignal): Promise<Enode[]> {
    return this.queue.run(() => this.search(target, signal));
  }

  private async search(target: Uint8Array, signal: AbortSignal | undefined): Promise<Enode[]> {
    const { protocol, table } = this;
    const { clock, settings, node } = this.services;
    const found = await lookup<Contact>({
      target: positionOf(target),
      starts: table.startsFor(target),
      count: K,
      paths: PATHS,
      alpha: PATHS,
      timeout: settings.queryTimeout * TIMEOUTS_PER_QUERY,
      after: (delay, callback) => clock.after(delay, callback),
      usable: (lead) => protocol.mayAsk(lead),
      same: isSameEndpoint,
      enough: () => node.signal.aborted || signal?.aborted === true,
      ask: async (lead) => {
        const leads = await protocol.findNode(lead, target);
        if (leads) return leads.map(contactOf);
        const entry = table.get(lead.id);
        if (entry && isSameEndpoint(entry, lead)) table.check(entry);
        throw new Error('The node did not answer.');
      },
    });
    node.signal.throwIfAborted();
    // A lead's TCP port is hearsay, which no ping has tested.
    return found.map((lead) => ({ ...lead, port: protocol.bonds.of(lead).port || lead.port }));
  }
}
