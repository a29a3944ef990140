import {
  type BroadcastResult,
  type Context,
  checkOptions,
  type Emitter,
  type MessageType,
  type OptionRule,
  type Peer,
  PeerbusError,
  printable,
  type RequestType,
  rules,
  type WaitOptions,
} from '../../src/core.js';
import { abortError } from '../primitives/index.js';
import { Courier } from './courier.js';
import type { Group, GroupBroadcastOptions, GroupBroadcastResult, GroupEvents, RoundOptions } from './group.js';
import { checkKind, Handlers } from './handlers.js';
import { QuorumWaits, TIMEOUT } from './quorum-waits.js';
import { type Outcome, Round } from './round.js';
import { DEFAULT_TIMEOUT, emitterOf, type Services } from './services.js';
import { type Answer, type Envelope, NAME, Presence } from './wire.js';

const DEFAULT_RESEND = 2000;

/** What a group is made from. */
export interface Charter {
  readonly id: string;
  /** Each one's addresses, in the order of the indexes. */
  readonly members: ReadonlyMap<string, readonly string[]>;
  readonly fingerprint: Uint8Array;
  /** Those that serve all groups. */
  readonly handlers: Handlers;
  onLeave(): void;
}

/** A group as one member runs it. */
export class Committee implements Group {
  readonly id: string;
  readonly members: readonly string[];
  readonly index: number;
  readonly events: Emitter<GroupEvents>;

  private readonly indexes: Map<string, number>;
  /** The other members that are alive, by index. */
  private readonly peers = new Map<number, Peer>();
  private readonly handlers: Handlers;
  private readonly courier: Courier;
  private readonly waits: QuorumWaits;
  private readonly rounds = new Set<Pick<Round<unknown>, 'ask' | 'end'>>();
  private readonly releases: (() => void)[];
  private readonly indexRule: OptionRule;
  private ended: PeerbusError | undefined;

  constructor(
    private readonly charter: Charter,
    private readonly services: Services,
  ) {
    const { node, clock, links } = services;
    this.id = charter.id;
    this.members = Object.freeze([...charter.members.keys()]);
    this.index = this.members.indexOf(node.id);
    this.events = emitterOf(services, ['up', 'down', 'refuse']);
    this.indexes = new Map(this.members.map((id, index) => [id, index]));
    this.indexRule = rules.integer(0, this.members.length - 1);
    this.handlers = new Handlers(charter.handlers);
    this.courier = new Courier(services, charter.fingerprint, this.handlers);
    const down = (): string[] => this.all([this.index, ...this.peers.keys()]).map(this.nameOf);
    this.waits = new QuorumWaits(
      clock,
      () => this.peers.size + 1,
      () => down().join(', '),
    );
    const others = [...charter.members].filter(([id]) => id !== node.id);
    this.releases = others.map(([id, addresses]) => links.keep(id, addresses));
    for (const peer of node.peers.values()) this.greet(peer);
  }

  get alive(): number[] {
    return this.ended ? [] : [this.index, ...this.peers.keys()].sort((a, b) => a - b);
  }

  on(type: MessageType | RequestType, handler: unknown): () => void {
    return this.handlers.add(type, handler);
  }

  async waitFor(count: number = this.members.length, options: WaitOptions = {}): Promise<void> {
    checkOptions('waitFor()', { count }, { count: rules.integer(0, this.members.length) });
    return this.waits.wait(count, options, DEFAULT_TIMEOUT);
  }

  send<T>(index: number, type: MessageType<T>, value: T): Promise<void> {
    return this.handled(() => {
      checkOptions('send()', { index: index ?? null }, { index: this.indexRule });
      if (!this.ended && index !== this.index && !this.peers.has(index)) throw this.memberDown(index);
      return this.sendTo([index], type, value).then(({ failed }) => {
        if (failed[0]) throw failed[0].error;
      });
    });
  }

  broadcast<T>(type: MessageType<T>, value: T, options: GroupBroadcastOptions = {}): Promise<GroupBroadcastResult> {
    return this.handled(() => {
      checkOptions('broadcast()', options, { except: this.indexList, self: rules.boolean });
      return this.sendTo(this.all([...(options.except ?? []), ...(options.self ? [] : [this.index])]), type, value);
    });
  }

  async round<T, R>(
    type: RequestType<T, R>,
    value: T | ((index: number) => T),
    options: RoundOptions = {},
  ): Promise<Map<number, R>> {
    checkKind(type, 'round()', 'request');
    const known = { except: this.indexList, timeout: TIMEOUT, resendDelay: rules.duration, signal: rules.signal };
    checkOptions('round()', options, { ...known, quorum: rules.integer(0) });
    const members = this.all(options.except ?? []);
    const {
      quorum = members.length,
      timeout = type.timeout ?? DEFAULT_TIMEOUT,
      resendDelay = DEFAULT_RESEND,
      signal,
    } = options;
    checkOptions('round()', { quorum }, { quorum: rules.integer(0, members.length) });
    if (this.ended) throw this.ended;
    if (signal?.aborted) throw abortError(signal, 'The wait');

    // No codec carries a function, so one can only be the maker of each member's value.
    const make = typeof value === 'function' ? (value as (index: number) => T) : undefined;
    const common = make ? undefined : this.courier.wrap(type, value as T);
    const envelopes = new Map(members.map((index) => [index, common ?? this.courier.wrap(type, make?.(index) as T)]));
    const ask = (index: number, left: number, ended: AbortSignal): Promise<Outcome<R>> | undefined => {
      const [envelope = {}, peer] = [envelopes.get(index), this.peers.get(index)];
      if (peer) return this.courier.ask(peer, type, envelope, { timeout: left, signal: ended });
      return index === this.index
        ? this.courier.askSelf(type, envelope, { group: this, from: index, signal: ended })
        : undefined;
    };
    const round = new Round(
      { members, quorum, timeout, resendDelay, signal, ask, name: this.nameOf },
      this.services.clock,
    );
    this.rounds.add(round);
    return round.result.finally(() => this.rounds.delete(round));
  }

  leave(): void {
    if (this.ended) return;
    for (const peer of this.services.node.peers.values()) this.tell(peer, { joined: false });
    this.charter.onLeave();
    this.end(new PeerbusError('GROUP_LEFT', `This node has left the group '${printable(this.id)}'.`));
  }

  /** Sends and waits no more. It still receives, so that a closing node's links drain into its handlers. */
  end(error: PeerbusError): void {
    this.ended ??= error;
    this.peers.clear();
    this.waits.close(error);
    for (const round of this.rounds) round.end(error);
    for (const release of this.releases) release();
  }

  has(id: string): boolean {
    return this.indexes.has(id);
  }

  /** Tells a member that this node has joined, and asks whether it has. */
  greet(peer: Peer): void {
    this.tell(peer, { joined: true, ask: true });
  }

  /** A peer says that it has joined this very group, or is gone from it. */
  hear(peer: Peer, joined: boolean, ask = false): void {
    const index = this.indexes.get(peer.id);
    if (index === undefined || this.ended) return;
    if (joined && ask) this.tell(peer, { joined: true });
    if (joined === (this.peers.get(index) === peer)) return;
    if (joined) this.peers.set(index, peer);
    else this.peers.delete(index);
    this.events.emit(joined ? 'up' : 'down', index);
    this.waits.review();
    if (joined) for (const round of this.rounds) round.ask(index);
  }

  /** Takes a peer's envelope to its handler, if that peer is a member. */
  receive(envelope: Envelope, kind: 'message' | 'request', { peer, signal }: Context): Answer | Promise<Answer> {
    const from = this.indexes.get(peer.id);
    if (from !== undefined) return this.courier.open(envelope, kind, { group: this, from, signal });
    this.events.emit('refuse', peer.id);
    return {};
  }

  private sendTo<T>(indexes: number[], type: MessageType<T>, value: T): Promise<GroupBroadcastResult> {
    checkKind(type, "A group's message", 'message');
    if (this.ended) throw this.ended;
    const { node, carriers } = this.services;
    const to = indexes.flatMap((index) => this.peers.get(index) ?? []);
    const self = indexes.includes(this.index);
    const sending = node.broadcast(carriers.like(type).message, this.courier.wrap(type, value), { to, self });
    return sending.then((result) => this.byIndex(indexes, result));
  }

  private byIndex(indexes: number[], result: BroadcastResult): GroupBroadcastResult {
    const queued = new Set([this.services.node.id, ...result.sent.map(({ id }) => id)]);
    const errors = new Map(result.failed.map(({ peer, error }) => [peer.id, error]));
    const outcome: GroupBroadcastResult = { sent: [], failed: [] };
    for (const index of indexes) {
      const id = this.members[index] as string;
      if (queued.has(id)) outcome.sent.push(index);
      else outcome.failed.push({ index, error: errors.get(id) ?? this.memberDown(index) });
    }
    return outcome;
  }

  private tell(peer: Peer, state: { joined: boolean; ask?: boolean }): void {
    if (!this.has(peer.id) || !peer.connected || !peer.supports(NAME)) return;
    peer.send(Presence, { group: this.id, fingerprint: this.charter.fingerprint, ...state });
  }

  /** As with `peer.send`, a promise that nobody awaits is no unhandled rejection. */
  private handled<T>(work: () => Promise<T>): Promise<T> {
    try {
      const promise = work();
      promise.catch(({ code }) => this.services.log.debug({ code }, "A group's message was not sent."));
      return promise;
    } catch (error) {
      return this.services.seams.unsent(error);
    }
  }

  private get indexList(): OptionRule {
    const expected = `a list of indexes from 0 to ${this.members.length - 1}`;
    return { expected, test: (list) => Array.isArray(list) && list.every(this.indexRule.test) };
  }

  private all(except: readonly number[]): number[] {
    return [...this.members.keys()].filter((index) => !except.includes(index));
  }

  private memberDown(index: number): PeerbusError {
    const problem = `The member ${this.nameOf(index)} is not connected, or has not joined '${printable(this.id)}'`;
    return new PeerbusError('MEMBER_DOWN', `${problem}. Await waitFor() first, or use round().`, {
      peer: this.members[index],
    });
  }

  private readonly nameOf = (index: number): string => `${index} (${this.members[index]?.slice(0, 8)})`;
}
