import type { DnsLists } from './dns-lists.js';
import type { Lookups } from './lookups.js';
import type { Protocol } from './protocol.js';
import type { Services } from './services.js';
import type { Sockets } from './sockets.js';
import type { Table } from './table.js';

/** What both the table's upkeep and the search for peers are built on. */
export interface Parts {
  readonly services: Services;
  readonly sockets: Sockets;
  readonly protocol: Protocol;
  readonly table: Table;
  readonly lookups: Lookups;
  readonly lists: DnsLists;
}
