import { hexToBytes } from '@noble/hashes/utils.js';
import { type Peer, PeerbusError, printable, type Timer } from '../../src/core.js';
import { equalBytes } from '../primitives/index.js';
import type { Items } from './items.js';
import { PENALTY } from './messages.js';
import type { Parts } from './parts.js';
import type { NodeRecord } from './records.js';
import type { Replicator } from './replicator.js';
import type { Router } from './router.js';
import { jitter } from './services.js';
import { type Item, MAX_AUTHORS } from './shelf.js';

/** An announcement outlasts this many of its renewals. */
const RENEWALS = 3;

/** The way out of each refusal. */
const ADVICE: Readonly<Record<string, string>> = {
  OUTDATED: "They hold a newer one under this node's key. Check its clock, and that no other node has the key",
  TOO_LARGE: 'It is over their maxSize',
  BAD_EXPIRY: "Its ttl is over their maxTtl, or too short for the difference between the nodes' clocks",
  OVER_QUOTA: `Their storeQuota or peerQuota is used up, or the key has ${MAX_AUTHORS} authors`,
  TOO_FAR: 'They know of nearer nodes, which this one could not reach',
  INVALID: 'Their acceptValue, acceptId or staticDifficulty refuses it',
};

/** What `put` and `announce` achieved. */
export interface PutResult {
  /** How many other nodes hold it. With none in reach this is 0, and this node passes it on as they come. */
  readonly copies: number;
}

/** An item that a lookup turned up. */
interface Finding {
  readonly item: Item;
  /** Where the peer that gave it was. */
  readonly endpoint: string;
}

/** A topic that this node announces. */
interface Topic {
  renewal: Timer | undefined;
  /** The calls of `announce` that have not failed, or that asked to go on if they did. */
  backers: number;
}

/** Writes and reads values and announcements in the network. */
export class Values {
  private readonly topics = new Map<string, Topic>();

  constructor(
    private readonly parts: Parts,
    private readonly items: Items,
    private readonly router: Router,
    private readonly replicator: Replicator,
  ) {}

  async put(key: string, value: Uint8Array, ttl: number, signal: AbortSignal | undefined): Promise<PutResult> {
    const { maxSize, maxTtl } = this.parts.services.settings;
    if (!(value instanceof Uint8Array)) {
      throw new PeerbusError('BAD_OPTION', 'put() takes its value as a Uint8Array. Encode it first.');
    }
    if (value.length > maxSize) {
      const problem = `The value of '${printable(key)}' is ${value.length} B, over the limit of ${maxSize} B`;
      throw new PeerbusError('VALUE_TOO_LARGE', `${problem}. Raise maxSize on every node, or store a hash.`);
    }
    if (ttl > maxTtl) {
      const problem = `The ttl of '${printable(key)}' is ${ttl} ms, over the limit of ${maxTtl} ms`;
      throw new PeerbusError('BAD_OPTION', `${problem}. Raise maxTtl on every node, or put the value again in time.`);
    }
    const item = this.items.sign(key, false, value, ttl);
    if ((await this.items.flawOf(item)) === 'INVALID') {
      throw new PeerbusError('VALUE_REFUSED', `This node's acceptValue refuses the value of '${printable(key)}'.`);
    }
    return this.publish(item, signal);
  }

  async announce(topic: string, retry: boolean, signal: AbortSignal | undefined): Promise<PutResult> {
    const entry = this.topics.get(topic) ?? { renewal: undefined, backers: 0 };
    this.topics.set(topic, entry);
    entry.backers++;
    try {
      return await this.renew(topic, entry, signal);
    } catch (error) {
      if (!retry && --entry.backers === 0 && this.topics.get(topic) === entry) this.stopRenewing(topic);
      throw error;
    }
  }

  /** An announcement with no record takes the place of the last. */
  async withdraw(topic: string, signal: AbortSignal | undefined): Promise<void> {
    this.stopRenewing(topic);
    await this.publish(this.items.sign(topic, true, new Uint8Array(0), this.announcementLife), signal);
  }

  /** Announces every topic again, since the record in the announcements is out of date. */
  async reannounce(): Promise<void> {
    await Promise.all([...this.topics].map(([topic, entry]) => this.renew(topic, entry)));
  }

  async providers(topic: string, signal: AbortSignal | undefined): Promise<NodeRecord[]> {
    const { records, own, services } = this.parts;
    const found = await this.collect(this.items.positionOf(topic, true), undefined, signal);
    return found.flatMap(({ item: { author, data }, endpoint }) => {
      if (data.length === 0) return [];
      if (author === services.node.id) return this.topics.has(topic) ? [own.current.record] : [];
      // Holders do not look inside, so a bad record is its author's doing.
      const [sighting] = records.sight([data], { id: author, endpoint });
      const contact = sighting && this.router.contactOf(sighting);
      return contact?.id === author ? [contact.record] : [];
    });
  }

  /** The newest item of each author at a position. First is the author whom most of the nearest holders saw first. */
  async collect(position: bigint, author: string | undefined, signal: AbortSignal | undefined): Promise<Finding[]> {
    const { clock, node } = this.parts.services;
    const { shelf } = this.replicator.holdings;
    const held = shelf.at(position, clock.wall()).filter(({ item }) => (author ?? item.author) === item.author);
    const findings: Finding[] = [...held];
    const firstAt = new Map([[node.id, held[0]?.item.author]]);
    const nearest = await this.router.find(position, {
      signal,
      values: { author: author === undefined ? undefined : hexToBytes(author) },
      onReply: ({ values }, _, peer) => firstAt.set(peer.id, this.read(values ?? [], peer, position, author, findings)),
    });

    const newest = new Map<string, Finding>();
    for (const finding of findings.toSorted((a, b) => b.item.seq - a.item.seq)) {
      const { item } = finding;
      const replaced = (shelf.get(position, item.author)?.item.seq ?? 0) > item.seq;
      if (!replaced && !newest.has(item.author) && !(await this.items.flawOf(item))) newest.set(item.author, finding);
    }
    // A nearer holder's vote weighs a little more, which settles a tie the same way for every reader.
    const votes = new Map<string | undefined, number>();
    for (const [rank, { id }] of [...nearest, node].entries()) {
      votes.set(firstAt.get(id), (votes.get(firstAt.get(id)) ?? 0) + 1 + 0.5 ** (rank + 1));
    }
    const votesFor = ({ item }: Finding): number => votes.get(item.author) ?? 0;
    return [...newest.values()].sort((a, b) => votesFor(b) - votesFor(a));
  }

  private get announcementLife(): number {
    const { republishInterval, maxTtl } = this.parts.services.settings;
    return Math.min(RENEWALS * republishInterval, maxTtl);
  }

  private renew(topic: string, entry: Topic, signal?: AbortSignal): Promise<PutResult> {
    const { clock, random } = this.parts.services;
    const life = this.announcementLife;
    entry.renewal?.cancel();
    entry.renewal = clock.after(jitter(random, life / RENEWALS), () => this.renew(topic, entry));
    return this.publish(this.items.sign(topic, true, this.parts.own.current.bytes, life), signal);
  }

  private stopRenewing(topic: string): void {
    this.topics.get(topic)?.renewal?.cancel();
    this.topics.delete(topic);
  }

  private async publish(item: Item, signal: AbortSignal | undefined): Promise<PutResult> {
    const { node } = this.parts.services;
    node.signal.throwIfAborted();
    await this.replicator.holdings.keep(item, { id: node.id, endpoint: '' });
    const outcomes = await this.replicator.spread(item.position, [item], signal);
    const copies = outcomes.filter((outcome) => outcome === 'STORED').length;
    const [refusal] = outcomes;
    // A later call that overtook this one is no failure.
    const held = this.replicator.holdings.shelf.get(item.position, node.id);
    const superseded = held?.sender === node.id && held.item.seq > item.seq;
    if (copies > 0 || refusal === undefined || superseded) return { copies };
    const problem = `None of the ${outcomes.length} nodes nearest to '${printable(item.key)}' took it (${refusal})`;
    throw new PeerbusError('VALUE_REFUSED', `${problem}. ${ADVICE[refusal] ?? 'They gave no reason that is known'}.`);
  }

  /** Adds what is new in one reply to `findings`, and returns the author that it lists first. Throws at a false one. */
  private read(
    values: readonly Uint8Array[],
    peer: Peer,
    position: bigint,
    author: string | undefined,
    findings: Finding[],
  ): string | undefined {
    const { requests } = this.parts;
    if (values.length > MAX_AUTHORS) requests.refuse(peer, PENALTY.malformed, 'It sent too many Kademlia values.');
    const authors = values.map((bytes) => {
      const known = findings.find(({ item }) => equalBytes(item.bytes, bytes));
      if (known) return known.item.author;
      const item = this.items.parse(bytes);
      if (item?.position !== position || (author ?? item.author) !== item.author) {
        return requests.refuse(peer, PENALTY.malformed, 'It sent a Kademlia value that was not asked for.');
      }
      if (!this.items.isSigned(item)) return requests.refuse(peer, PENALTY.forged, 'It sent a forged Kademlia value.');
      findings.push({ item, endpoint: peer.endpoint });
      return item.author;
    });
    return authors[0];
  }
}
