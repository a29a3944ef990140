import { Emitter, type Peer, PeerbusError, parseAddress } from '../../src/core.js';
import { equalBytes, hasCode, publicSubnetOf, shortId } from '../primitives/index.js';
import { isSuspect, KBuckets, longestSilent, type Slot } from './k-buckets.js';
import { Meet, PENALTY } from './messages.js';
import type { Parts } from './parts.js';
import type { Contact, NodeRecord, Sighting } from './records.js';
import { copyOf } from './signed.js';
import type { Buckets, Member, TableEvents } from './table.js';

/** An entry that has answered within this time is not pinged for a newcomer's sake. */
const FRESH_FOR = 5 * 60_000;
/** While this many peers are being dialed back, further ones wait as if their bucket were full. */
const MAX_PROBES = 256;
/** Failures that say nothing about the other node. */
const OWN_FAULTS = ['ABORTED', 'NODE_CLOSED', 'NOT_STARTED', 'RATE_LIMITED'];

/** What has passed on one link. */
class Acquaintance {
  /** The exchange of records that is under way. */
  exchange: Promise<Sighting> | undefined;
  /** Settles when the peer's latest record has been judged. */
  judging: Promise<void> | undefined;
  /** A record that came meanwhile. */
  next: Sighting | undefined;
}

/**
 * Decides who is in the table. A record enters only from its owner, and only once one of its addresses has
 * been dialed and has answered with its key.
 */
export class Membership {
  readonly buckets: Buckets;
  readonly events: Emitter<TableEvents>;
  /** `suspect`: an entry has failed. `recover`: one that had failed has answered. */
  readonly health: Emitter<{ suspect: []; recover: [] }>;
  /** Verified records of the nodes being dialed, so that hearing one again from its owner costs no second check. */
  private readonly expected = new Map<string, Contact>();
  /** The heights whose oldest entry is being pinged, and those that are trying their pending newcomers. */
  private readonly challenging = new Set<number>();
  private readonly promoting = new Set<number>();
  private probes = 0;

  constructor(private readonly parts: Parts) {
    const { identity, settings, log } = parts.services;
    const report = (err: unknown): void => log.error({ err }, "A listener of the table's events failed.");
    this.buckets = new KBuckets(parts.records.positionOf(identity.publicKey), settings);
    this.events = new Emitter(['add', 'update', 'remove'], report);
    this.health = new Emitter(['suspect', 'recover'], report);
  }

  /** A transient link to a node, within the rate of its destination. A failure makes a suspect of its entry. */
  async connect({ id, addresses }: Pick<NodeRecord, 'id' | 'addresses'>, signal?: AbortSignal): Promise<Peer> {
    const { services, rules } = this.parts;
    const options = { transient: true, signal };
    if (services.node.peers.get(id)?.connected) return services.node.connect(id, options);
    if (addresses.length === 0) {
      const problem = `${shortId(id)} has no address that this node may dial. It must connect to this node.`;
      throw new PeerbusError('DIAL_FAILED', problem, { peer: id });
    }
    const proven = this.buckets.get(id)?.entry.proven;
    try {
      return await rules.limit(addresses, proven, (allowed) => services.node.connect([id, ...allowed], options));
    } catch (error) {
      if (proven !== undefined && addresses.includes(proven)) this.blame(id, error);
      throw error;
    }
  }

  /** As `connect`, for a node that is to be asked something. */
  async reach(contact: Contact): Promise<Peer> {
    this.expected.set(contact.id, contact);
    try {
      return await this.connect(contact.record);
    } finally {
      const exchange = this.parts.services.node.peers.get(contact.id)?.state(Acquaintance).exchange;
      const forget = (): boolean => this.expected.delete(contact.id);
      if (exchange) exchange.then(forget, forget);
      else forget();
    }
  }

  /** Swaps records with a node, which is also how it is pinged. Resolves, and never rejects, once it has been judged. */
  async visit(contact: Contact, confirm = false): Promise<void> {
    try {
      const peer = await this.reach(contact);
      await (confirm ? this.introduce(peer, true) : this.exchange(peer));
      await this.judged(peer);
    } catch {
      // The table has been told.
    }
  }

  /** Swaps records over a link, unless that is under way. */
  exchange(peer: Peer): Promise<Sighting> {
    const state = peer.state(Acquaintance);
    state.exchange ??= this.introduce(peer, false).finally(() => {
      state.exchange = undefined;
    });
    return state.exchange;
  }

  /** Sends this node's record, and takes the peer's. With `confirm`, the peer first tries to dial back. */
  async introduce(peer: Peer, confirm: boolean): Promise<Sighting> {
    const { requests, own } = this.parts;
    try {
      const reply = await requests.send(peer, Meet, { record: own.current.bytes, confirm });
      const sighting = this.hear(peer, reply.record ?? new Uint8Array(0));
      if (sighting) return sighting;
      throw new PeerbusError('PROTOCOL_ERROR', `${shortId(peer.id)} sent a record that is not its own.`);
    } catch (error) {
      if (!hasCode(error, 'PEER_CLOSED')) this.blame(peer.id, error);
      throw error;
    }
  }

  /** Takes the record that a peer gives as its own. */
  hear(peer: Peer, bytes: Uint8Array): Sighting | undefined {
    const { records, services } = this.parts;
    const [sighting] = records.sight([copyOf(bytes)], peer);
    if (!sighting) return undefined;
    if (sighting.position !== (this.buckets.get(peer.id)?.entry.position ?? records.positionOf(peer.id))) {
      services.validation.penalize(peer.id, PENALTY.forged, "It gave another node's Kademlia record as its own.");
      return undefined;
    }
    const state = peer.state(Acquaintance);
    state.next = sighting;
    state.judging ??= this.judgeInTurn(peer, state);
    return sighting;
  }

  /** Resolves when the peer has entered the table, or been left out. */
  async judged(peer: Peer): Promise<void> {
    await peer.state(Acquaintance).judging;
  }

  /** A dial or a request has failed. The entry stays, but makes way for any newcomer that answers. */
  blame(id: string, error?: unknown): void {
    const slot = this.buckets.get(id);
    if (!slot || hasCode(error, ...OWN_FAULTS)) return;
    slot.failedAt = this.parts.services.clock.now();
    this.health.emit('suspect');
    this.promote(this.buckets.heightOf(slot.entry.position));
  }

  remove(id: string): boolean {
    const entry = this.buckets.remove(id);
    if (!entry) return false;
    this.events.emit('remove', entry.record);
    this.promote(this.buckets.heightOf(entry.position));
    return true;
  }

  /** One at a time, so that a peer has one probe in flight however many records it sends. */
  private async judgeInTurn(peer: Peer, state: Acquaintance): Promise<void> {
    for (let sighting = state.next; sighting; sighting = state.next) {
      state.next = undefined;
      await this.judge(peer, sighting);
    }
    state.judging = undefined;
  }

  private async judge(peer: Peer, sighting: Sighting): Promise<void> {
    const slot = this.buckets.get(peer.id);
    if (!slot && !this.buckets.hasRoom(this.buckets.heightOf(sighting.position))) return this.keepPending(sighting);
    const contact = this.contactOf(peer.id, sighting, slot);
    if (!contact) return;

    const { addresses } = contact.record;
    const dialed = peer.direction === 'outbound' && addresses.includes(peer.address);
    if (dialed) return this.enter(contact, peer.address, sighting);
    // An inbound link shows that the node is alive, but not that its address still works.
    if (slot && this.isFresh(slot) && addresses.includes(slot.entry.proven)) {
      return this.enter(contact, slot.entry.proven, sighting, slot.heardAt);
    }
    if (this.probes >= MAX_PROBES) return this.keepPending(sighting);
    const proven = await this.probe(addresses, slot?.entry.proven);
    if (proven !== undefined) return this.enter(contact, proven, sighting);
    if (slot && addresses.includes(slot.entry.proven)) this.blame(peer.id);
    else this.remove(peer.id);
  }

  /** The first of a node's addresses that answers with its key, if any does. */
  async probe(addresses: readonly string[], proven?: string): Promise<string | undefined> {
    const { rules, services } = this.parts;
    if (addresses.length === 0) return undefined;
    const dial = async (allowed: string[]): Promise<{ address: string }> => ({
      address: await services.seams.probe(allowed),
    });
    this.probes++;
    const answer = await rules.limit(addresses, proven, dial).catch(() => undefined);
    this.probes--;
    return answer?.address;
  }

  /** An older record is taken only in place of one that has stopped working: its owner may have lost count. */
  private contactOf(id: string, sighting: Sighting, slot: Slot<Member> | undefined): Contact | undefined {
    const known = [slot?.entry, this.expected.get(id)].find((each) => each && equalBytes(each.bytes, sighting.bytes));
    const contact = known ?? this.parts.records.verify(sighting, slot?.entry.proven);
    const older = contact && slot && contact.record.seq < slot.entry.record.seq;
    return older && !isSuspect(slot) ? slot.entry : contact;
  }

  private enter(contact: Contact, proven: string, sighting: Sighting, heardAt?: number): void {
    const { clock, validation } = this.parts.services;
    const { id, position, bytes } = contact;
    const before = this.buckets.get(id);
    const recovered = before !== undefined && isSuspect(before);
    if (before?.entry === contact && before.entry.proven === proven) {
      before.heardAt = heardAt ?? clock.now();
      before.failedAt = undefined;
    } else if (!validation.isBanned(id)) {
      const addresses = [proven, ...contact.record.addresses.filter((address) => address !== proven)];
      const record = { ...contact.record, addresses };
      const member = { id, position, bytes, record, proven, subnet: publicSubnetOf(parseAddress(proven).host) };
      const replaced = this.buckets.put(member, heardAt ?? clock.now());
      for (const each of replaced ?? []) this.events.emit('remove', each.record);
      if (replaced) this.events.emit(before ? 'update' : 'add', record);
      else if (before) this.remove(id);
      else if (!this.buckets.hasRoom(this.buckets.heightOf(position))) this.keepPending(sighting);
    }
    if (recovered) this.health.emit('recover');
  }

  /** The newcomer's signature and address are checked only if a place comes free. */
  private keepPending(newcomer: Sighting): void {
    this.buckets.addPending(newcomer);
    this.challenge(this.buckets.heightOf(newcomer.position));
  }

  private async challenge(height: number): Promise<void> {
    const oldest = longestSilent(this.buckets.at(height));
    if (!oldest || this.isFresh(oldest) || this.challenging.has(height)) return;
    this.challenging.add(height);
    await this.visit(oldest.entry);
    this.challenging.delete(height);
  }

  private async promote(height: number): Promise<void> {
    if (this.promoting.has(height)) return;
    this.promoting.add(height);
    while (this.buckets.hasRoom(height)) {
      const newcomer = this.buckets.takePending(height);
      if (!newcomer) break;
      const contact = this.parts.records.verify(newcomer);
      if (contact) await this.visit(contact);
    }
    this.promoting.delete(height);
  }

  private isFresh(slot: Slot<Member>): boolean {
    return !isSuspect(slot) && this.parts.services.clock.now() - slot.heardAt < FRESH_FOR;
  }
}
