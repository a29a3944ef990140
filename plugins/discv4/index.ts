import { hexToBytes } from '@noble/hashes/utils.js';
import {
  Clock,
  checkOptions,
  Datagrams,
  type Events,
  inject,
  LocalNode,
  Logger,
  PeerbusError,
  parseId,
  plugin,
  printable,
  Random,
  rules,
  Seams,
  Store,
} from '../../src/core.js';
import { Peering } from '../peering/index.js';
import { shortId } from '../primitives/index.js';
import { type Enode, EnodeIdentity, formatEnode, Rlpx } from '../rlpx/index.js';
import { Candidates, dialable, type RecordFilter } from './candidates.js';
import { DnsLists } from './dns-lists.js';
import type { Enr } from './enr.js';
import { Lookups } from './lookups.js';
import { type Discv4Options, parseNode, settingsFrom } from './options.js';
import { enodesIn, OwnRecord } from './own-record.js';
import type { Parts } from './parts.js';
import { Protocol } from './protocol.js';
import { SavedNodes } from './saved-nodes.js';
import type { Services } from './services.js';
import { endpointsBeside, Sockets } from './sockets.js';
import { type Discv4Events, Table } from './table.js';
import { Upkeep } from './upkeep.js';

export { Enr } from './enr.js';
export type { ResolveTxt } from './txt.js';
export type { Discv4Events, Discv4Options, RecordFilter };

const ID_LENGTH = 128;

/** Ethereum's node discovery, version 4, and its DNS node lists. It finds RLPx peers for `Peering`. */
@plugin({ name: 'discv4', version: 1 })
export class Discv4 {
  private readonly seams = inject(Seams);
  private readonly parts: Parts;
  private readonly own: OwnRecord;
  private readonly saved: SavedNodes;
  private readonly upkeep: Upkeep;
  private readonly candidates: Candidates;

  constructor(options: Discv4Options = {}) {
    // The nodes that this finds speak nothing else.
    inject(Rlpx);
    const services: Services = {
      settings: settingsFrom(options),
      node: inject(LocalNode),
      identity: inject(EnodeIdentity),
      peering: inject(Peering),
      clock: inject(Clock),
      random: inject(Random),
      log: inject(Logger),
      store: inject(Store),
    };
    const sockets = new Sockets(inject(Datagrams));
    this.own = new OwnRecord(services, sockets);
    const table: Table = new Table(services, (node) => protocol.ping(node));
    const protocol = new Protocol(services, sockets, this.own, table);
    const lookups = new Lookups(services, protocol, table);
    this.parts = { services, sockets, table, protocol, lookups, lists: new DnsLists(services) };
    this.saved = new SavedNodes(services, table);
    this.upkeep = new Upkeep(this.parts, this.saved);
    this.candidates = new Candidates(this.parts);

    // The second is asked only if the table's address is missing or out of date.
    this.seams.addResolver({ resolve: (id) => addressesOf(id, table.healthy) });
    this.seams.addResolver({
      resolve: async (id, signal) =>
        id.length === ID_LENGTH ? addressesOf(id, await lookups.find(hexToBytes(id), signal)) : [],
    });
  }

  get events(): Events<Discv4Events> {
    return this.parts.table.events;
  }

  /** This node's signed record. Its `enode`, or its text, is what others take as a bootnode. */
  get record(): Enr {
    return this.own.current;
  }

  /** The `enode://` URLs in the table, without those that have failed since they last answered. */
  get nodes(): string[] {
    return this.parts.table.healthy.map(formatEnode);
  }

  /** Sets or removes an entry of this node's record. `value` is one item, already in RLP. */
  setEntry(key: string, value: Uint8Array | undefined): void {
    this.own.setEntry(key, value);
  }

  /** Offers `Peering` only the nodes for whose record `filter` gives `true`. Returns its remover. */
  addFilter(filter: RecordFilter): () => void {
    checkOptions('addFilter()', { filter: filter ?? null }, { filter: rules.function });
    this.candidates.filters.add(filter);
    return () => void this.candidates.filters.delete(filter);
  }

  /** Pings a node, given as `enode://…` or `enr:…`. It enters the table if its bucket has room. */
  async ping(node: string): Promise<void> {
    const { protocol } = this.parts;
    await this.ask(node, 'a ping', async (found) => (await protocol.ping(found)) ?? protocol.ping(found));
  }

  /** Asks a node, given as `enode://…` or `enr:…`, for its present record. */
  requestRecord(node: string): Promise<Enr> {
    return this.ask(node, 'the request for its record', (found) => this.parts.protocol.requestRecord(found));
  }

  /** The enodes of the 16 nodes nearest to an id, or to a random one, nearest first. Each has just answered. */
  async lookup(id?: string): Promise<string[]> {
    const target = id === undefined ? undefined : (parseId(String(id)) ?? '');
    if (target !== undefined && target.length !== ID_LENGTH) {
      throw new PeerbusError('BAD_OPTION', `'${printable(String(id))}' is not an enode's id, which is 128 hex digits.`);
    }
    const found = await this.parts.lookups.find(target === undefined ? undefined : hexToBytes(target));
    return found.map(formatEnode);
  }

  /** Greets the seeds and fills the table, as the node does by itself when it starts and from time to time. */
  refresh(): Promise<void> {
    return this.upkeep.refresh();
  }

  /**
   * Up to `count` records from the DNS node lists, at random and unfiltered. Each call goes on where the last stopped.
   */
  async sampleLists(count: number): Promise<Enr[]> {
    checkOptions('sampleLists()', { count: count ?? null }, { count: rules.integer(1) });
    return this.parts.lists.sample(count);
  }

  async startup(): Promise<void> {
    const { services, sockets, protocol } = this.parts;
    await services.store.checkFormat(1);
    await Promise.all([this.own.load(), this.saved.load()]);
    const listening = enodesIn(this.seams.listening());
    const endpoints = services.settings.listen ?? endpointsBeside(listening);
    await sockets.open(endpoints, (bytes, from) => protocol.receive(bytes, from));
    this.own.locate(listening);
    services.node.events.on('addresses', () => this.own.locate(listening));
  }

  ready(): void {
    this.candidates.start();
    if (this.parts.sockets.isOpen) this.upkeep.start();
  }

  async cleanup(): Promise<void> {
    await Promise.all([this.parts.sockets.close(), this.saved.flush()]);
  }

  private async ask<T>(text: string, what: string, send: (node: Enode) => Promise<T | undefined>): Promise<T> {
    const { services, sockets, protocol } = this.parts;
    const given = parseNode(text);
    const who = `The node ${shortId(given.id)} at ${given.host}, UDP port ${given.udpPort},`;
    const node = await sockets.resolve(given);
    services.node.signal.throwIfAborted();
    if (!node) throw new PeerbusError('DIAL_FAILED', `${who} has no IP address of a version that Discv4 listens on.`);
    if (!protocol.mayAsk(node)) {
      throw new PeerbusError('REFUSED', `${who} is this node itself, or fails acceptNode or Peering's allow and deny.`);
    }
    const answer = await send(node);
    services.node.signal.throwIfAborted();
    if (answer !== undefined) return answer;
    const advice = "Check its key and its port, and that both machines' clocks are right";
    throw new PeerbusError('TIMEOUT', `${who} gave no valid answer to ${what}. ${advice}.`, { peer: node.id });
  }
}

function addressesOf(id: string, nodes: readonly Enode[]): string[] {
  return nodes.filter((node) => node.id === id && node.port > 0).map(dialable);
}
