import { checkOptions, type Endpoint, PeerbusError, parseAddress, printable, rules } from '../../src/core.js';
import { entriesOf } from '../primitives/index.js';
import { type Enode, parseEnode } from '../rlpx/index.js';
import { type ListName, parseListName } from './dns-entries.js';
import { Enr } from './enr.js';
import { familyOf, isIp } from './ip.js';
import type { ResolveTxt } from './txt.js';

/** Options of `Discv4`. Times are milliseconds. A list may also be one string with commas or spaces in it. */
export interface Discv4Options {
  /** Nodes to join through, as `enode://…` or `enr:…`. Default: none. */
  readonly bootnodes?: string | readonly string[] | undefined;
  /** Signed DNS node lists, as `enrtree://KEY@domain`. Default: none. */
  readonly lists?: string | readonly string[] | undefined;
  /** `ip:port` for UDP, one for each IP version; `[]` for none. Default: where RLPx listens, or else any free port. */
  readonly listen?: string | readonly string[] | undefined;
  /** Reads the lists. Default: the system's resolver. */
  readonly resolveTxt?: ResolveTxt | undefined;
  /** Whether a node may be answered, asked, kept in the table and offered to `Peering`. Default: any. */
  readonly acceptNode?: ((node: Enode) => boolean) | undefined;
  /** Offers `Peering` no node that is too old to have a record. Default `false`. */
  readonly requireRecord?: boolean | undefined;
  /** How long to wait for one reply. Default 1 s. */
  readonly queryTimeout?: number | undefined;
  /** About how often one entry of the table is pinged. Default 5 s. */
  readonly pingInterval?: number | undefined;
  /** About how often the table is refreshed by lookups. Default 30 minutes. */
  readonly refreshInterval?: number | undefined;
  /** Requests taken in a second from strangers, and as many again from proven hosts. Default 100. */
  readonly requestRate?: number | undefined;
}

/** The options, checked and with their defaults. */
export interface Settings {
  readonly bootnodes: readonly Enode[];
  readonly lists: readonly ListName[];
  readonly listen: readonly Endpoint[] | undefined;
  readonly resolveTxt: ResolveTxt | undefined;
  readonly acceptNode: (node: Enode) => boolean;
  readonly requireRecord: boolean;
  readonly queryTimeout: number;
  readonly pingInterval: number;
  readonly refreshInterval: number;
  readonly requestRate: number;
}

export function settingsFrom(options: Discv4Options): Settings {
  checkOptions('Discv4', options, {
    bootnodes: rules.strings,
    lists: rules.strings,
    listen: rules.strings,
    resolveTxt: rules.function,
    acceptNode: rules.function,
    requireRecord: rules.boolean,
    queryTimeout: rules.integer(1, 60_000),
    pingInterval: rules.duration,
    refreshInterval: rules.duration,
    requestRate: rules.integer(1),
  });
  return {
    bootnodes: entriesOf(options.bootnodes ?? []).map(parseNode),
    lists: entriesOf(options.lists ?? []).map(parseListName),
    listen: options.listen === undefined ? undefined : endpointsOf(entriesOf(options.listen)),
    resolveTxt: options.resolveTxt,
    acceptNode: options.acceptNode ?? (() => true),
    requireRecord: options.requireRecord ?? false,
    queryTimeout: options.queryTimeout ?? 1000,
    pingInterval: options.pingInterval ?? 5000,
    refreshInterval: options.refreshInterval ?? 30 * 60_000,
    requestRate: options.requestRate ?? 100,
  };
}

/** A node that a user named by its enode or its record. Throws `BAD_ADDRESS` or `BAD_RECORD`. */
export function parseNode(text: string): Enode {
  const url = /^\s*enr:/.test(text) ? Enr.parse(text).enode : text;
  const node = url === undefined ? undefined : parseEnode(url);
  if (node?.udpPort) return node;
  throw new PeerbusError('BAD_ADDRESS', `'${printable(text, 300)}' lacks the host or UDP port that discovery needs.`);
}

function endpointsOf(entries: readonly string[]): Endpoint[] {
  const endpoints = entries.map(parseAddress).map(({ host, port = 0 }) => ({ host, port }));
  const families = new Set(endpoints.filter(({ host }) => isIp(host)).map(({ host }) => familyOf(host)));
  if (families.size === endpoints.length) return endpoints;
  const expected = "at most one IPv4 and one IPv6 address, like '0.0.0.0:30303' and '[::]:30303'";
  throw new PeerbusError('BAD_OPTION', `The option 'listen' of Discv4 must be ${expected}.`);
}
