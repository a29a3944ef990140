import {
  Clock,
  type Context,
  Cryptography,
  checkOptions,
  type Events,
  Identity,
  inject,
  LocalNode,
  Logger,
  on,
  type Peer,
  PeerbusError,
  plugin,
  Random,
  rules,
  Seams,
  Store,
} from '../../src/core.js';
import { abortable, shortId } from '../primitives/index.js';
import { Validation } from '../validation/index.js';
import { DialRules } from './dial-rules.js';
import { checkKey, Items, storedValueOf } from './items.js';
import { isSuspect } from './k-buckets.js';
import { Membership } from './membership.js';
import { Find, Meet, NAME, PENALTY, Put, wire } from './messages.js';
import { type KademliaOptions, MAX_K, type StoredValue, settingsFrom } from './options.js';
import { OwnRecord } from './own-record.js';
import type { Parts } from './parts.js';
import { POSITION_SIZE, toPosition } from './position.js';
import { type NodeRecord, Records } from './records.js';
import { Refresher } from './refresher.js';
import { Replicator } from './replicator.js';
import { Requests } from './requests.js';
import { type KademliaEvents, Router } from './router.js';
import type { Services } from './services.js';
import { Suspects } from './suspects.js';
import { checkedId, isOurs, RoutingTable } from './table.js';
import { type PutResult, Values } from './values.js';

/** @internal */
export { KBuckets } from './k-buckets.js';
/** @internal */
export { lookup } from './lookup.js';
/** @internal */
export { LookupQueue } from './lookup-queue.js';
export type { KademliaOptions, StoredValue } from './options.js';
export { type MineOptions, mineKey } from './puzzle.js';
export type { NodeRecord } from './records.js';
export type { KademliaEvents } from './router.js';
export type { RoutingTable, TableEvents } from './table.js';
export type { PutResult } from './values.js';

/** How long the reply to a `confirm` waits for the dial back. */
const CONFIRM_WAIT = 1000;
/** Changes to the record within this time go out as one. */
const SPREAD_DELAY = 50;

/** Options of a call that waits for the network. */
export interface LookupOptions {
  /** Ends the wait with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

/** Options of `put`. */
export interface PutOptions extends LookupOptions {
  /** Milliseconds until the value expires. Default `maxTtl`. */
  readonly ttl?: number | undefined;
}

/** Options of `announce`. */
export interface AnnounceOptions extends LookupOptions {
  /** Goes on renewing although the call fails, until `withdraw`. Default `false`. */
  readonly retry?: boolean | undefined;
}

/** Options of `get` and `getAll`. */
export interface GetOptions extends LookupOptions {
  /** Only the value that the node with this id has put. */
  readonly author?: string | undefined;
}

/** S/Kademlia: finds any node by its id, and stores signed values in the network. */
@plugin({ name: NAME, version: 1 })
export class Kademlia {
  readonly table: RoutingTable;

  private readonly services: Services;
  private readonly parts: Parts;
  private readonly membership: Membership;
  private readonly router: Router;
  private readonly refresher: Refresher;
  private readonly items: Items;
  private readonly replicator: Replicator;
  private readonly values: Values;
  private spreading = false;

  constructor(options: KademliaOptions = {}) {
    const services: Services = {
      settings: settingsFrom(options),
      node: inject(LocalNode),
      seams: inject(Seams),
      clock: inject(Clock),
      random: inject(Random),
      log: inject(Logger),
      store: inject(Store),
      identity: inject(Identity),
      cryptography: inject(Cryptography),
      validation: inject(Validation),
    };
    const dialRules = new DialRules(services);
    const records = new Records(services, dialRules);
    this.services = services;
    this.parts = {
      services,
      rules: dialRules,
      records,
      own: new OwnRecord(services),
      requests: new Requests(services),
    };
    const membership = new Membership(this.parts);
    this.membership = membership;
    this.router = new Router(this.parts, membership);
    this.refresher = new Refresher(services, membership, this.router);
    new Suspects(services, membership);
    this.items = new Items(this.parts);
    this.replicator = new Replicator(this.parts, membership, this.router, this.items);
    this.values = new Values(this.parts, this.items, this.router, this.replicator);
    this.table = new RoutingTable(membership.buckets, records, membership.events, (id) => membership.remove(id));

    // The second is asked only if the table's addresses are missing or out of date.
    services.seams.addResolver({ resolve: (id) => this.table.get(id)?.addresses ?? [] });
    services.seams.addResolver({ resolve: (id, signal) => this.resolve(id, signal) });
  }

  /** What its lookups cost. Changes to the table are on `table.events`. */
  get events(): Events<KademliaEvents> {
    return this.router.events;
  }

  /** This node's own record. */
  get record(): NodeRecord {
    return this.parts.own.current.record;
  }

  /** Sets or removes an attribute of this node's record, and tells its peers and neighbours. */
  setAttribute(name: string, value: Uint8Array | undefined): void {
    this.parts.own.setAttribute(name, value);
    this.spreadRecord();
  }

  /**
   * Dials a node, fetches its record, and enters it in the table if its bucket has room. This is how a seed is met.
   * @param target An address, or a list of one node's addresses.
   */
  async add(target: string | readonly string[], options: LookupOptions = {}): Promise<NodeRecord> {
    const signal = signalOf('add()', options);
    const peer = await this.services.node.connect(target, { transient: true, signal });
    return abortable(this.meet(peer), signal);
  }

  /** Looks up this node's own position, which makes it known to its neighbours, and fills the buckets that need it. */
  refresh(): Promise<void> {
    return this.refresher.refresh();
  }

  /** Asks the network for the `k` other nodes nearest to an id, nearest first. Each of them has just answered. */
  async closest(id: string, options: LookupOptions = {}): Promise<NodeRecord[]> {
    const signal = signalOf('closest()', options);
    const found = await this.router.find(this.parts.records.positionOf(checkedId(id)), { signal });
    return found.map((contact) => contact.record);
  }

  /** A transient link to a node, within the rate limit of its host. A bare id that is not in the table is looked up. */
  async connect(target: NodeRecord | string, options: LookupOptions = {}): Promise<Peer> {
    const signal = signalOf('connect()', options);
    const record = typeof target === 'string' ? this.table.get(target) : target;
    if (Array.isArray(record?.addresses)) return this.membership.connect(record, signal);
    return this.services.node.connect(checkedId(String(target)), { transient: true, signal });
  }

  /** Signs a value, and stores it on the `k` nodes nearest to its key, in place of this node's earlier one. */
  async put(key: string, value: Uint8Array, options: PutOptions = {}): Promise<PutResult> {
    checkKey('put()', key);
    checkOptions('put()', options, { ttl: rules.duration, signal: rules.signal });
    return this.values.put(key, value, options.ttl ?? this.services.settings.maxTtl, options.signal);
  }

  /** The newest value of `author` under a key, or else of the author who used the key first. */
  async get(key: string, options: GetOptions = {}): Promise<Uint8Array | undefined> {
    const [first] = await this.read('get()', key, options);
    return first?.value;
  }

  /** The newest value of each author under a key, beginning with the one that `get` gives. */
  getAll(key: string, options: GetOptions = {}): Promise<StoredValue[]> {
    return this.read('getAll()', key, options);
  }

  /**
   * Gives the keys that begin with `prefix` a rule, beside `acceptValue`: a value that fails it is not put, held or
   * returned. Call it in a plugin's constructor.
   */
  addFilter(prefix: string, accept: (value: StoredValue) => boolean | Promise<boolean>): void {
    checkOptions(
      'addFilter()',
      { prefix: prefix ?? null, accept: accept ?? null },
      { prefix: rules.string, accept: rules.function },
    );
    this.items.restrictions.push({ prefix, accept });
  }

  /** Lists this node among the providers of a topic, and keeps it there until `withdraw` or the node closes. */
  async announce(topic: string, options: AnnounceOptions = {}): Promise<PutResult> {
    checkKey('announce()', topic);
    checkOptions('announce()', options, { signal: rules.signal, retry: rules.boolean });
    return this.values.announce(topic, options.retry ?? false, options.signal);
  }

  /** Takes this node off the providers of a topic. */
  async withdraw(topic: string, options: LookupOptions = {}): Promise<void> {
    checkKey('withdraw()', topic);
    return this.values.withdraw(topic, signalOf('withdraw()', options));
  }

  /** The nodes that announce a topic, this one included. Some may have gone since. */
  async providers(topic: string, options: LookupOptions = {}): Promise<NodeRecord[]> {
    checkKey('providers()', topic);
    return this.values.providers(topic, signalOf('providers()', options));
  }

  async startup(): Promise<void> {
    const { node, validation } = this.services;
    await this.services.store.checkFormat(1);
    await this.parts.own.load();
    await this.replicator.holdings.load();
    validation.events.on('ban', ({ target }) => this.membership.remove(target));
    node.events.on('addresses', () => {
      this.parts.own.invalidate();
      this.spreadRecord();
    });
  }

  peerConnect(peer: Peer): void {
    if (peer.direction === 'outbound' && speaksKademlia(peer)) this.membership.exchange(peer).catch(() => {});
  }

  /** @internal */
  @on(Meet)
  protected async onMeet(
    { record, confirm }: wire.Meet.$Properties,
    { peer }: Context,
  ): Promise<wire.Meet.$Properties> {
    this.parts.requests.admit(peer);
    if (isOurs(peer.id)) this.membership.hear(peer, record ?? new Uint8Array(0));
    if (confirm) {
      await new Promise<void>((resolve) => {
        const timer = this.services.clock.after(CONFIRM_WAIT, resolve);
        this.membership.judged(peer).then(() => resolve(timer.cancel()));
      });
    }
    return { record: this.parts.own.current.bytes };
  }

  /** @internal */
  @on(Find)
  protected onFind(
    { target, count, values, author }: wire.Find.$Properties,
    { peer }: Context,
  ): wire.Found.$Properties {
    const { requests } = this.parts;
    requests.admit(peer);
    if (target?.length !== POSITION_SIZE) return requests.refuse(peer, PENALTY.malformed, 'Its target is no position.');
    const position = toPosition(target);
    const { buckets } = this.membership;
    const asker = buckets.get(peer.id);
    const nearest = buckets.closest(
      position,
      Math.min(count ?? 0, MAX_K),
      (slot) => slot !== asker && !isSuspect(slot),
    );
    const records = nearest.map((entry) => entry.bytes);
    return values ? { records, values: this.replicator.holdings.reply(position, author ?? undefined) } : { records };
  }

  /** @internal */
  @on(Put)
  protected async onPut({ value }: wire.Put.$Properties, { peer }: Context): Promise<wire.Receipt.$Properties> {
    this.parts.requests.admit(peer);
    const outcome = await this.replicator.holdings.receive(value ?? new Uint8Array(0), peer);
    return { outcome: wire.Receipt.Outcome[outcome] };
  }

  private async meet(peer: Peer): Promise<NodeRecord> {
    const who = shortId(peer.id);
    if (!speaksKademlia(peer)) {
      throw new PeerbusError('UNSUPPORTED', `${who} does not run Kademlia. Add it to that node's plugins.`);
    }
    const sighting = await this.membership.introduce(peer, true);
    await this.membership.judged(peer);
    const contact = this.router.contactOf(sighting);
    if (!contact) {
      const causes = "its signature, Kademlia's difficulties, or acceptId";
      throw new PeerbusError('REFUSED', `The record of ${who} was refused for ${causes}.`, { peer: peer.id });
    }
    if (this.table.get(peer.id) || (await this.membership.probe(contact.record.addresses))) return contact.record;
    const problem = `${who} is connected, but answers at no address in its record that this node may dial`;
    throw new PeerbusError('UNREACHABLE', `${problem}. Check its 'listen' and 'advertise'.`, { peer: peer.id });
  }

  private async read(call: string, key: string, options: GetOptions): Promise<StoredValue[]> {
    checkKey(call, key);
    checkOptions(call, options, { author: rules.string, signal: rules.signal });
    const author = options.author === undefined ? undefined : checkedId(options.author);
    const found = await this.values.collect(this.items.positionOf(key, false), author, options.signal);
    return found.map(({ item }) => storedValueOf(item));
  }

  private async resolve(id: string, signal: AbortSignal): Promise<readonly string[]> {
    if (!isOurs(id)) return [];
    const enough = (): boolean => this.services.node.peers.get(id)?.connected === true;
    const [nearest] = await this.router.find(this.parts.records.positionOf(id), { signal, enough });
    return nearest?.id === id ? nearest.record.addresses : [];
  }

  /** The neighbours are the ones whom a lookup of this node asks. The rest learn when they next meet it. */
  private spreadRecord(): void {
    const { node, clock, settings } = this.services;
    const { membership } = this;
    if (this.spreading) return;
    this.spreading = true;
    clock.after(SPREAD_DELAY, () => {
      this.spreading = false;
      const peers = [...node.peers.values()].filter(speaksKademlia);
      for (const peer of peers) membership.introduce(peer, false).catch(() => {});
      for (const entry of membership.buckets.closest(membership.buckets.origin, settings.k)) {
        if (!node.peers.has(entry.id)) membership.visit(entry);
      }
      return this.values.reannounce();
    });
  }
}

function speaksKademlia(peer: Peer): boolean {
  return peer.supports(NAME) && isOurs(peer.id);
}

function signalOf(call: string, options: LookupOptions): AbortSignal | undefined {
  checkOptions(call, options, { signal: rules.signal });
  return options.signal;
}
