import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { Emitter } from '../../src/core.js';
import { KBuckets } from '../kademlia/index.js';
import { publicSubnetOf } from '../primitives/index.js';
import { type Enode, formatEnode, keccak256 } from '../rlpx/index.js';
import { K, type Routing } from './protocol.js';
import type { Services } from './services.js';

/** An entry is not pinged within this time of its last answer, or of its last failure. */
const REST = 30_000;
/** An entry leaves after this many checks have failed in a row, if others have answered meanwhile. */
const MAX_FAILURES = 3;

/** A node and its place among the positions. */
export interface Contact extends Enode {
  readonly position: bigint;
  readonly subnet: string | undefined;
}

/** Changes to the table. Each listener gets the node's `enode://` URL. */
export interface Discv4Events {
  /** A node has entered the table, or is in it at a new address. */
  add: [enode: string];
  remove: [enode: string];
}

/** The nodes that have answered a ping. An entry that fails is a suspect: it is not passed on, and makes way. */
export class Table implements Routing {
  readonly events: Emitter<Discv4Events>;
  private readonly buckets: KBuckets<Contact>;
  private readonly failures = new WeakMap<Contact, number>();
  private readonly checking = new Set<string>();
  /** When any node last answered. While none does, the fault is likelier here than there. */
  private heardAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly services: Services,
    private readonly ping: (node: Enode) => Promise<unknown>,
  ) {
    const limits = { k: K, subnetPerBucket: 2, subnetPerTable: 10 };
    this.buckets = new KBuckets(positionOf(services.identity.publicKey), limits);
    this.events = new Emitter(['add', 'remove'], (err) => services.log.error({ err }, 'A listener of Discv4 failed.'));
  }

  /** The entries that are no suspects. */
  get healthy(): Contact[] {
    return this.buckets.all().flatMap(({ entry, failedAt }) => (failedAt === undefined ? entry : []));
  }

  get(id: string): Contact | undefined {
    return this.buckets.get(id)?.entry;
  }

  closest(target: Uint8Array, include: (node: Enode) => boolean): Contact[] {
    return this.buckets.closest(positionOf(target), K, (slot) => slot.failedAt === undefined && include(slot.entry));
  }

  /** Where a lookup begins. Suspects serve only when there is nobody else, as after an outage. */
  startsFor(target: Uint8Array): Contact[] {
    const healthy = this.closest(target, () => true);
    return healthy.length > 0 ? healthy : this.buckets.closest(positionOf(target), K);
  }

  answered(node: Enode): void {
    const { buckets } = this;
    const now = this.services.clock.now();
    const old = buckets.get(node.id);
    const stays = old !== undefined && isSameEndpoint(old.entry, node);
    // Once a node is here, only its own ping changes its TCP port.
    const contact = stays ? old.entry : contactOf(node);
    this.heardAt = now;
    // Whoever relays a ping and its pong seems to be that node, so an entry moves only once its old endpoint is silent.
    const rival = old && !stays && old.failedAt === undefined ? old.entry : undefined;
    if (!rival && this.put(contact, now)) return;

    buckets.addPending(contact);
    const [oldest] = buckets.at(buckets.heightOf(contact.position));
    if (rival) this.check(rival);
    else if (oldest && now - oldest.heardAt >= REST) this.check(oldest.entry);
  }

  pinged(node: Enode): boolean {
    const { buckets } = this;
    const slot = buckets.get(node.id);
    if (slot && slot.failedAt === undefined && isSameEndpoint(slot.entry, node)) {
      if (node.port > 0 && node.port !== slot.entry.port) this.put(contactOf(node), slot.heardAt);
      return false;
    }
    return slot !== undefined || buckets.hasRoom(buckets.heightOf(contactOf(node).position));
  }

  /** Pings one entry that has rested: half the time a suspect, and else the one that has been silent longest. */
  checkNext(): void {
    const { clock, random } = this.services;
    const slots = this.buckets.all().map((slot) => ({ ...slot, at: slot.failedAt ?? slot.heardAt }));
    const rested = slots.filter(({ at }) => clock.now() - at >= REST).sort((a, b) => a.at - b.at);
    const wantsSuspect = random.float() < 0.5;
    const next = rested.find(({ failedAt }) => (failedAt !== undefined) === wantsSuspect) ?? rested[0];
    if (next) this.check(next.entry);
  }

  /** Pings an entry, twice if need be. If it is silent, a newcomer that waits for its bucket gets a try. */
  async check(entry: Contact): Promise<void> {
    const { buckets, checking } = this;
    if (checking.has(entry.id)) return;
    checking.add(entry.id);
    const answered = (await this.ping(entry)) ?? (await this.ping(entry));
    checking.delete(entry.id);
    const slot = buckets.get(entry.id);
    if (answered || slot?.entry !== entry || this.services.node.signal.aborted) return;

    const counts = slot.failedAt === undefined || this.heardAt > slot.failedAt;
    const failures = (this.failures.get(entry) ?? 0) + Number(counts);
    this.failures.set(entry, failures);
    slot.failedAt = this.services.clock.now();
    if (failures >= MAX_FAILURES) {
      buckets.remove(entry.id);
      this.events.emit('remove', formatEnode(entry));
    }
    const newcomer = buckets.takePending(buckets.heightOf(entry.position));
    if (newcomer) this.ping(newcomer);
  }

  private put(contact: Contact, heardAt: number): boolean {
    const isNew = this.get(contact.id) !== contact;
    const leaving = this.buckets.put(contact, heardAt);
    if (!leaving) return false;
    this.failures.delete(contact);
    for (const each of leaving) this.events.emit('remove', formatEnode(each));
    if (isNew) this.events.emit('add', formatEnode(contact));
    return true;
  }
}

/** Where a 64-byte key, or a lookup's target, lies. */
export function positionOf(key: Uint8Array): bigint {
  return BigInt(`0x${bytesToHex(keccak256(key))}`);
}

export function contactOf({ id, host, port, udpPort }: Enode): Contact {
  return { id, host, port, udpPort, position: positionOf(hexToBytes(id)), subnet: publicSubnetOf(host) };
}

export function isSameEndpoint(a: Enode, b: Enode): boolean {
  return a.host === b.host && a.udpPort === b.udpPort;
}
