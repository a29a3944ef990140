import { bytesToHex } from '@noble/hashes/utils.js';
import { Emitter, type Peer, type RequestType } from '../../src/core.js';
import { abortable, equalBytes, hasCode } from '../primitives/index.js';
import { isSuspect } from './k-buckets.js';
import { lookup } from './lookup.js';
import { LookupQueue } from './lookup-queue.js';
import type { Membership } from './membership.js';
import { Find, PENALTY, type wire } from './messages.js';
import type { Parts } from './parts.js';
import { fromPosition } from './position.js';
import type { Contact, Sighting } from './records.js';

/** Further lookups wait their turn, which bounds the links and requests that one node has open. */
const MAX_LOOKUPS = 16;
/** For this long after it failed, an entry is not dialed on another node's word either. */
const SHUN_FOR = 60_000;

/** A node that a lookup may ask: an entry of the table, or one that it has been told of. */
type Lead = Contact | Sighting;

/** How one lookup differs from the ordinary. */
export interface Route {
  readonly starts?: readonly Contact[];
  readonly paths?: number;
  /** How many of the nearest must answer. */
  readonly count?: number;
  /** How many records each is asked for, at most `k`. */
  readonly leads?: number;
  readonly signal?: AbortSignal | undefined;
  /** Asks for values too. */
  readonly values?: { readonly author: Uint8Array | undefined };
  onReply?(reply: wire.Found.$Properties, sightings: readonly Sighting[], peer: Peer): void;
  enough?(): boolean;
}

/** The events of `Kademlia`. */
export interface KademliaEvents {
  /** A lookup has run to its end: its milliseconds, the nodes that it asked, and those that it gave. */
  lookup: [lookup: { readonly duration: number; readonly asked: number; readonly found: number }];
}

/** Runs lookups over the network. */
export class Router {
  /** By height, when a lookup last went there. */
  readonly lookedUpAt = new Map<number, number>();
  readonly events = new Emitter<KademliaEvents>(['lookup'], (err) => {
    this.parts.services.log.error({ err }, "A listener of Kademlia's events failed.");
  });
  private readonly queue = new LookupQueue(MAX_LOOKUPS);

  constructor(
    private readonly parts: Parts,
    private readonly membership: Membership,
  ) {}

  /** The nodes nearest to `target` that answered, nearest first. */
  find(target: bigint, route: Route = {}): Promise<Contact[]> {
    return this.findThen(target, route, (found) => found);
  }

  /** As `find`, and the next lookup in line also waits for `use`, which may send each node a request. */
  findThen<T>(target: bigint, route: Route, use: (found: Contact[]) => T | Promise<T>): Promise<T> {
    const work = async (): Promise<T> => {
      const found = await this.search(target, route);
      route.signal?.throwIfAborted();
      return use(found);
    };
    return abortable(this.queue.run(work), route.signal);
  }

  /** Sends a node one request. */
  async ask<T, R>(contact: Contact, type: RequestType<T, R>, value: NoInfer<T>): Promise<{ peer: Peer; reply: R }> {
    for (let retried = false; ; retried = true) {
      const peer = await this.membership.reach(contact);
      try {
        return { peer, reply: await this.parts.requests.send(peer, type, value) };
      } catch (error) {
        // An idle link may close just as it is needed.
        if (!retried && hasCode(error, 'PEER_CLOSED')) continue;
        this.membership.blame(contact.id, error);
        throw error;
      }
    }
  }

  /** The best record of a node that has been sighted: the table's own, unless this one is newer. */
  contactOf(sighting: Sighting): Contact | undefined {
    const entry = this.membership.buckets.get(bytesToHex(sighting.key))?.entry;
    if (entry && equalBytes(entry.bytes, sighting.bytes)) return entry;
    const contact = this.parts.records.verify(sighting);
    return contact && entry && entry.record.seq >= contact.record.seq ? entry : contact;
  }

  private async search(target: bigint, route: Route): Promise<Contact[]> {
    const { clock, settings, node } = this.parts.services;
    const { buckets } = this.membership;
    const contacts = new Map<Lead, Contact>();
    const sighted = new Map<number, Sighting>();
    // Only leads that `usable` has passed are asked or found.
    const contactFor = (lead: Lead): Contact => contacts.get(lead) as Contact;
    const leads = Math.min(route.leads ?? settings.k, settings.k);
    const request = { target: fromPosition(target), count: leads, values: Boolean(route.values), ...route.values };
    const startedAt = clock.now();
    let asked = 0;
    const found = await lookup<Lead>({
      target,
      starts: route.starts ?? this.startsFor(target),
      count: route.count ?? settings.k,
      paths: route.paths ?? settings.paths,
      alpha: Math.min(settings.alpha, route.paths ?? settings.alpha),
      timeout: settings.queryTimeout,
      after: (delay, callback) => clock.after(delay, callback),
      same: (a, b) => equalBytes(a.bytes, b.bytes),
      enough: () => node.signal.aborted || Boolean(route.signal?.aborted || route.enough?.()),
      usable: (lead) => {
        const contact = 'informant' in lead ? this.follow(lead, target) : lead;
        if (contact) contacts.set(lead, contact);
        return contact !== undefined;
      },
      ask: async (lead) => {
        asked++;
        const { peer, reply } = await this.ask(contactFor(lead), Find, request);
        const sightings = this.sightingsIn(reply, peer, sighted);
        route.onReply?.(reply, sightings, peer);
        return sightings;
      },
    });
    node.signal.throwIfAborted();
    if (found.length > 0) this.lookedUpAt.set(buckets.heightOf(target), clock.now());
    this.events.emit('lookup', { duration: clock.now() - startedAt, asked, found: found.length });
    // A node that was asked has since given its latest record.
    return found.map(contactFor).map((contact) => buckets.get(contact.id)?.entry ?? contact);
  }

  /** Suspects are tried only for their own sake, or when there is nobody else, as after an outage. */
  private startsFor(target: bigint): Contact[] {
    const { buckets } = this.membership;
    const { k, paths } = this.parts.services.settings;
    const count = Math.max(k, paths);
    const healthy = buckets.closest(target, count, (slot) => !isSuspect(slot) || slot.entry.position === target);
    return healthy.length > 0 ? healthy : buckets.closest(target, count);
  }

  private follow(sighting: Sighting, target: bigint): Contact | undefined {
    const contact = this.contactOf(sighting);
    if (!contact || contact.position === target) return contact;
    const slot = this.membership.buckets.get(contact.id);
    const failedAt = slot?.entry === contact ? slot.failedAt : undefined;
    return failedAt !== undefined && this.parts.services.clock.now() - failedAt < SHUN_FOR ? undefined : contact;
  }

  private sightingsIn({ records }: wire.Found.$Properties, peer: Peer, earlier: Map<number, Sighting>): Sighting[] {
    const { requests, services } = this.parts;
    if ((records?.length ?? 0) > services.settings.k) {
      requests.refuse(peer, PENALTY.malformed, 'It sent more Kademlia records than were asked for.');
    }
    const { origin } = this.membership.buckets;
    return this.parts.records.sight(records ?? [], peer, earlier).filter(({ position }) => position !== origin);
  }
}
