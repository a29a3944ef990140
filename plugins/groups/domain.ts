import {
  type BroadcastOptions,
  type BroadcastResult,
  checkOptions,
  type Emitter,
  type Events,
  type MessageType,
  type Peer,
  PeerbusError,
  rules,
  type WaitOptions,
} from '../../src/core.js';
import type { NodeList } from '../peering/index.js';
import { shortId } from '../primitives/index.js';
import { QuorumWaits } from './quorum-waits.js';
import { DEFAULT_TIMEOUT, emitterOf, membersOf, type Services } from './services.js';

/** What happens in a domain. Each listener is given a member's id. */
export interface DomainEvents {
  add: [id: string];
  remove: [id: string];
  /** A member is connected. */
  up: [id: string];
  /** A member that was up is no longer connected, or no longer a member. */
  down: [id: string];
}

/** A changing set of peers, whose links are kept up. It is this node's own view: they are not told of it. */
export interface Domain {
  /** Their ids. This node is never one of them. */
  readonly members: string[];
  /** Those that are connected. */
  readonly alive: Peer[];
  readonly events: Events<DomainEvents>;

  has(id: string): boolean;

  /** Adds nodes by id, or by addresses that have their ids. A member gets the new addresses. */
  add(nodes: NodeList): void;

  remove(nodes: NodeList): void;

  /** Makes just these the members. Links to those that stay are untouched. */
  update(nodes: NodeList): void;

  /** `count` of those that are alive, or all if there are fewer. Every choice is equally likely. */
  pick(count: number): Peer[];

  /** As `node.broadcast`, to those that are alive. */
  broadcast<T>(
    type: MessageType<T>,
    value: NoInfer<T>,
    options?: Omit<BroadcastOptions, 'to'>,
  ): Promise<BroadcastResult>;

  /** Resolves once `count` members are alive. The default timeout is 30 s. */
  waitFor(count: number, options?: WaitOptions): Promise<void>;

  /** Lets go of the links, and fails what still waits with `GROUP_LEFT`. */
  leave(): void;
}

/** A domain as its node runs it. */
export class PeerSet implements Domain {
  readonly events: Emitter<DomainEvents>;

  /** What lets go of each member's link. */
  private readonly releases = new Map<string, () => void>();
  private readonly peers = new Map<string, Peer>();
  private readonly waits: QuorumWaits;
  private ended: PeerbusError | undefined;

  constructor(
    private readonly services: Services,
    private readonly onLeave: () => void,
  ) {
    this.events = emitterOf(services, ['add', 'remove', 'up', 'down']);
    const down = (): string[] => this.members.filter((id) => !this.peers.has(id)).map(shortId);
    this.waits = new QuorumWaits(
      services.clock,
      () => this.peers.size,
      () => down().join(', '),
    );
  }

  get members(): string[] {
    return [...this.releases.keys()];
  }

  get alive(): Peer[] {
    return [...this.peers.values()].filter(({ connected }) => connected);
  }

  has(id: string): boolean {
    return this.releases.has(id);
  }

  add(nodes: NodeList): void {
    if (this.ended) throw this.ended;
    const { node, links } = this.services;
    for (const [id, addresses] of membersOf(nodes)) {
      const earlier = this.releases.get(id);
      if (id === node.id || (earlier && addresses.length === 0)) continue;
      this.releases.set(id, links.keep(id, addresses));
      if (earlier) earlier();
      else this.events.emit('add', id);
      const peer = node.peers.get(id);
      if (peer?.connected) this.hear(peer, true);
    }
  }

  remove(nodes: NodeList): void {
    for (const id of membersOf(nodes).keys()) this.drop(id);
  }

  update(nodes: NodeList): void {
    const staying = membersOf(nodes);
    for (const id of this.members) if (!staying.has(id)) this.drop(id);
    this.add(nodes);
  }

  pick(count: number): Peer[] {
    checkOptions('pick()', { count: count ?? null }, { count: rules.integer(0) });
    return this.services.random.sample(this.alive, count);
  }

  broadcast<T>(type: MessageType<T>, value: T, options: Omit<BroadcastOptions, 'to'> = {}): Promise<BroadcastResult> {
    return this.services.node.broadcast(type, value, { ...options, to: this.alive });
  }

  async waitFor(count: number, options: WaitOptions = {}): Promise<void> {
    checkOptions('waitFor()', { count: count ?? null }, { count: rules.integer(0) });
    return this.waits.wait(count, options, DEFAULT_TIMEOUT);
  }

  leave(): void {
    this.end(new PeerbusError('GROUP_LEFT', 'This node has left the domain.'));
  }

  end(error: PeerbusError): void {
    this.ended ??= error;
    this.onLeave();
    this.waits.close(this.ended);
    for (const release of this.releases.values()) release();
    this.releases.clear();
    this.peers.clear();
  }

  /** A peer has come or gone. */
  hear(peer: Peer, connected: boolean): void {
    if (!this.has(peer.id) || connected === (this.peers.get(peer.id) === peer)) return;
    if (connected) this.peers.set(peer.id, peer);
    else this.peers.delete(peer.id);
    this.events.emit(connected ? 'up' : 'down', peer.id);
    this.waits.review();
  }

  private drop(id: string): void {
    const release = this.releases.get(id);
    if (!release) return;
    this.releases.delete(id);
    release();
    if (this.peers.delete(id)) this.events.emit('down', id);
    this.events.emit('remove', id);
  }
}
