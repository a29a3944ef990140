import { hash } from 'node:crypto';
import { PeerbusError } from '../../node/errors.js';
import { nearestName, quoted } from '../../node/wording.js';
import type { NodePlan } from './adapter.js';
import type { LinkEvent, NodeEvent, NodeState, NodeSummary, Occurrence } from './api.js';
import { DISCOVERY } from './catalog.js';

/** The fewest digits that stand for an id. */
const MIN_PREFIX = 8;
const ACTIONS = { running: 'start', stopped: 'stop', crashed: 'crash' } as const;

/** A node of the network, running or not. */
export class Member {
  state: NodeState = 'stopped';
  addresses: readonly string[] = [];
  /** Whether any event has told of it. */
  isAnnounced = false;
  /** The links that it dialed, and whether each is held. */
  readonly outbound = new Map<Member, boolean>();

  constructor(readonly plan: NodePlan) {}

  get id(): string {
    return this.plan.id;
  }

  get isRunning(): boolean {
    return this.state === 'running';
  }

  /** Whether it finds peers by itself. */
  get discovers(): boolean {
    return this.plan.plugins.includes(DISCOVERY);
  }

  get summary(): NodeSummary {
    const { id, name, plugins } = this.plan;
    // Kademlia places a node at the SHA-256 of its key.
    const position = hash('sha256', Buffer.from(id, 'hex'), 'buffer').readUInt32BE() / 2 ** 32;
    const { state, addresses } = this;
    return { id, name, state, addresses, plugins, position: this.discovers ? position : undefined };
  }

  isLinkedTo(other: Member): boolean {
    return this.outbound.has(other) || other.outbound.has(this);
  }

  /** Throws `NODE_CLOSED` unless it runs. */
  require(): this {
    if (this.isRunning) return this;
    throw new PeerbusError('NODE_CLOSED', `The node ${quoted(this.plan.name)} is not running. Start it first.`);
  }
}

/** The nodes and links as the service knows them. Each change is an event. */
export class Roster {
  readonly byId = new Map<string, Member>();
  readonly byName = new Map<string, Member>();

  constructor(private readonly emit: (occurrence: Occurrence) => void) {}

  get all(): Member[] {
    return [...this.byId.values()];
  }

  get running(): Member[] {
    return this.all.filter(({ isRunning }) => isRunning);
  }

  /** The events that would lead from nothing to how things stand. */
  get current(): (NodeEvent | LinkEvent)[] {
    const members = this.all.filter(({ isAnnounced }) => isAnnounced);
    const links = members.flatMap((from) =>
      [...from.outbound].map(([to, held]) => linkEvent('connect', from, to, held)),
    );
    return [...members.map((member) => nodeEvent(ACTIONS[member.state], member)), ...links];
  }

  /** The node with this name, id, or start of an id. */
  find(reference: string): Member {
    const named = this.byName.get(reference);
    if (named) return named;
    const digits = reference.trim().toLowerCase().replace(/^0x/, '');
    const [match, other] = digits.length < MIN_PREFIX ? [] : this.all.filter(({ id }) => id.startsWith(digits));
    if (match && !other) return match;
    const nearest = nearestName(reference.slice(0, 100), [...this.byName.keys()]);
    const advice = nearest
      ? `Did you mean ${quoted(nearest)}?`
      : `Give a name, or ${MIN_PREFIX} or more digits of an id.`;
    throw new PeerbusError('NOT_FOUND', `The network has no node ${quoted(reference)}. ${advice}`);
  }

  enter(plan: NodePlan): Member {
    const member = new Member(plan);
    this.byId.set(plan.id, member);
    this.byName.set(plan.name, member);
    return member;
  }

  remove(member: Member): void {
    if (this.byId.get(member.id) !== member) return;
    this.unlinkAll(member);
    this.byId.delete(member.id);
    this.byName.delete(member.plan.name);
    if (member.isAnnounced) this.emit(nodeEvent('remove', member));
  }

  clear(): void {
    this.byId.clear();
    this.byName.clear();
    this.emit({ type: 'network', action: 'reset' });
  }

  /** A node that goes down loses its links here at once, though its peers may take a while to notice. */
  setState(member: Member, state: NodeState): void {
    if (state !== 'running') this.unlinkAll(member);
    member.state = state;
    member.isAnnounced = true;
    this.emit(nodeEvent(ACTIONS[state], member));
  }

  /** Takes the dialer's word on a link. */
  setLink(from: Member, to: Member, held: boolean): void {
    const was = from.outbound.get(to);
    if (was === held || !from.isRunning || !to.isRunning) return;
    from.outbound.set(to, held);
    this.emit(linkEvent(was === undefined ? 'connect' : held ? 'hold' : 'release', from, to, held));
  }

  unlink(from: Member, to: Member): void {
    if (from.outbound.delete(to)) this.emit(linkEvent('disconnect', from, to, false));
  }

  private unlinkAll(member: Member): void {
    for (const other of this.byId.values()) {
      this.unlink(member, other);
      this.unlink(other, member);
    }
  }
}

function nodeEvent(action: NodeEvent['action'], { summary }: Member): NodeEvent {
  return { type: 'node', action, node: summary };
}

function linkEvent(action: LinkEvent['action'], from: Member, to: Member, held: boolean): LinkEvent {
  return { type: 'link', action, from: from.id, to: to.id, held };
}
