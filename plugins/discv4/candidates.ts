import { type Enode, formatEnode, parseEnode } from '../rlpx/index.js';
import { type Enr, placesIn, portIn } from './enr.js';
import { familyOf } from './ip.js';
import type { Parts } from './parts.js';
import { K } from './protocol.js';
import { accepts } from './services.js';

const FOREIGN = { foreign: true };

/** Whether a node is worth dialing, going by its record. */
export type RecordFilter = (record: Enr) => boolean;

/** Supplies `Peering` with the nodes that pass the filters. */
export class Candidates {
  readonly filters = new Set<RecordFilter>();

  constructor(private readonly parts: Parts) {}

  start(): void {
    const { services, sockets, table, lookups } = this.parts;
    const { peering } = services;
    if (services.settings.lists.length > 0) peering.addSource('dns-lists', () => this.listed(), FOREIGN);
    if (!sockets.isOpen) return;

    const offer = async (node: Enode): Promise<void> => {
      const address = source.wanted > 0 ? await this.addressOf(node) : undefined;
      if (address) source.offer(address);
    };
    // Each is offered as soon as it has passed, so that one slow node holds up no other.
    const find = async (): Promise<string[]> => {
      await Promise.all(services.random.sample(table.healthy, K).map(offer));
      if (source.wanted > 0) await Promise.all((await lookups.find()).map(offer));
      return [];
    };
    const source = peering.addSource('discv4', find, FOREIGN);
    table.events.on('add', (enode) => offer(parseEnode(enode)));
  }

  private async listed(): Promise<string[][]> {
    const { lists, services } = this.parts;
    const records = (await lists.sample(K)).filter((record) => this.passes(record));
    return records.map((record) =>
      placesIn(record)
        .filter((node) => node.port > 0 && accepts(services, node))
        .map(dialable),
    );
  }

  /** A record is fetched only where something needs it. Its TCP port counts, but its IP address is a mere claim. */
  private async addressOf(node: Enode): Promise<string | undefined> {
    const { protocol, services } = this.parts;
    const { requireRecord } = services.settings;
    if (services.node.peers.get(node.id)?.direction === 'outbound') return undefined;
    const { seq, record: held } = protocol.bonds.of(node);
    if (seq === undefined && requireRecord) return undefined;
    if (seq === undefined || (this.filters.size === 0 && node.port > 0))
      return node.port > 0 ? dialable(node) : undefined;

    const record = held && held.seq >= seq ? held : await protocol.requestRecord(node);
    const port = record && this.passes(record) ? portIn(record, 'tcp', familyOf(node.host)) || node.port : 0;
    return port > 0 ? dialable({ ...node, port }) : undefined;
  }

  private passes(record: Enr): boolean {
    try {
      return [...this.filters].every((filter) => filter(record) === true);
    } catch (err) {
      // The entry that it choked on is a stranger's, so this is no fault of the filter's.
      this.parts.services.log.debug({ err }, 'A filter threw, so the node is left out.');
      return false;
    }
  }
}

export function dialable({ id, host, port }: Enode): string {
  return formatEnode({ id, host, port });
}
