import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import {
  Clock,
  type Context,
  Cryptography,
  checkOptions,
  type DecoratorOf,
  inject,
  LocalNode,
  Logger,
  type MessageType,
  methodDecorator,
  on,
  type Peer,
  PeerbusError,
  Plugins,
  plugin,
  printable,
  Random,
  type RequestType,
  rules,
  Seams,
} from '../../src/core.js';
import { LinkKeeper } from '../keeper/index.js';
import type { NodeList } from '../peering/index.js';
import { shortId } from '../primitives/index.js';
import { Committee } from './committee.js';
import { type Domain, PeerSet } from './domain.js';
import type { Group, GroupHandler } from './group.js';
import { checkKind, Handlers } from './handlers.js';
import { membersOf, type Services } from './services.js';
import { type Answer, Carriers, type Envelope, NAME, Presence, type wire } from './wire.js';

export type { Domain, DomainEvents } from './domain.js';
export type {
  Group,
  GroupBroadcastOptions,
  GroupBroadcastResult,
  GroupContext,
  GroupEvents,
  GroupHandler,
  RoundOptions,
} from './group.js';
export { RoundError } from './round.js';

const MAX_ID_LENGTH = 256;
const FINGERPRINT_SIZE = 16;

/** Options of `Groups`. */
export interface GroupsOptions {
  /** The largest encoded value that a group carries. Default `limits.maxMessageSize`. */
  readonly maxSize?: number | undefined;
}

const handlerMark = methodDecorator<MessageType | RequestType>('onGroup', {
  key: Symbol.for('peerbus.onGroup'),
  plugin: () => Groups,
});

/** Makes a method the handler of a type in every group. It installs `Groups` if that is absent. */
export function onGroup<T extends MessageType | RequestType>(type: T): DecoratorOf<GroupHandler<T>> {
  checkKind(type, '@onGroup', 'message', 'request');
  return handlerMark(type);
}

/** Whether a peer has been warned of, so that it costs the log one entry a link. */
class Mismatch {
  logged = false;
}

/** Fixed committees with numbered members, and changing sets of peers. Both keep their links up. */
@plugin({ name: NAME, version: 1 })
export class Groups {
  private readonly plugins = inject(Plugins);
  private readonly cryptography = inject(Cryptography);
  private readonly services: Services;
  private readonly handlers = new Handlers();
  private readonly byId = new Map<string, Committee>();
  private readonly byFingerprint = new Map<string, Committee>();
  private readonly domains = new Set<PeerSet>();

  constructor(options: GroupsOptions = {}) {
    checkOptions('Groups', options, { maxSize: rules.integer(0, 2 ** 29) });
    const node = inject(LocalNode);
    const carriers = new Carriers(options.maxSize ?? node.limits.maxMessageSize);
    const [clock, random, log, seams] = [inject(Clock), inject(Random), inject(Logger), inject(Seams)];
    this.services = { node, clock, random, log, seams, carriers, links: inject(LinkKeeper) };
    // The size of these types depends on the options, so they cannot have an `@on`.
    const { message, round } = carriers.like({ priority: 'normal', compress: false, relay: true });
    node.on(message, (envelope, ctx) => this.open(envelope, 'message', ctx));
    node.on(round, (envelope, ctx) => this.open(envelope, 'request', ctx));
    node.signal.addEventListener('abort', () => {
      for (const each of [...this.byId.values(), ...this.domains]) each.end(node.signal.reason);
    });
  }

  /**
   * Joins a fixed committee. Every member calls this with the same id and the same members, in any order.
   * @param members Their ids, or addresses that have their ids. This node is one, listed or not.
   */
  join(id: string, members: NodeList): Group {
    const { node } = this.services;
    node.signal.throwIfAborted();
    if (typeof id !== 'string' || id === '' || id.length > MAX_ID_LENGTH || !id.isWellFormed()) {
      throw new PeerbusError('BAD_OPTION', `A group's id is a string of 1 to ${MAX_ID_LENGTH} characters.`);
    }
    if (this.byId.has(id)) {
      throw new PeerbusError('BAD_OPTION', `This node is in a group '${printable(id)}' already. Leave that first.`);
    }
    const sorted = new Map([...membersOf(members).set(node.id, [])].sort(([a], [b]) => (a < b ? -1 : 1)));
    const described = utf8ToBytes([...sorted.keys(), '', id].join('\n'));
    const fingerprint = this.cryptography.sha256(described).slice(0, FINGERPRINT_SIZE);
    const onLeave = (): void => {
      this.byId.delete(id);
      this.byFingerprint.delete(bytesToHex(fingerprint));
    };
    const group = new Committee({ id, members: sorted, fingerprint, handlers: this.handlers, onLeave }, this.services);
    this.byId.set(id, group);
    this.byFingerprint.set(bytesToHex(fingerprint), group);
    return group;
  }

  /** The group that this node has joined under an id. */
  get(id: string): Group | undefined {
    return this.byId.get(id);
  }

  /** Makes a changing set of peers. */
  domain(members: NodeList = []): Domain {
    this.services.node.signal.throwIfAborted();
    const domain: PeerSet = new PeerSet(this.services, () => this.domains.delete(domain));
    domain.add(members);
    this.domains.add(domain);
    return domain;
  }

  /** Sets the handler of a type in every group that has none of its own, and returns a function that removes it. */
  on<T extends MessageType | RequestType>(type: T, handler: GroupHandler<T>): () => void {
    return this.handlers.add(type, handler);
  }

  startup(): void {
    for (const { value, call } of this.plugins.methods(handlerMark)) this.handlers.add(value, call);
  }

  peerConnect(peer: Peer): void {
    for (const group of this.byId.values()) group.greet(peer);
    for (const domain of this.domains) domain.hear(peer, true);
  }

  peerDisconnect(peer: Peer): void {
    for (const each of [...this.byId.values(), ...this.domains]) each.hear(peer, false);
  }

  /** @internal */
  @on(Presence)
  protected presence({ group, fingerprint, joined, ask }: wire.Presence.$Properties, { peer }: Context): void {
    const found = this.find(fingerprint);
    if (found) found.hear(peer, joined === true, ask === true);
    else if (joined && this.byId.get(group ?? '')?.has(peer.id) && !peer.state(Mismatch).logged) {
      peer.state(Mismatch).logged = true;
      const problem = `${shortId(peer.id)} has other members in the group '${printable(group ?? '')}'`;
      this.services.log.warn({ peer: peer.id }, `${problem}, and so counts as down. Give all the same list.`);
    }
  }

  private open(envelope: Envelope, kind: 'message' | 'request', ctx: Context): Answer | Promise<Answer> {
    return this.find(envelope.fingerprint)?.receive(envelope, kind, ctx) ?? {};
  }

  private find(fingerprint: Uint8Array | null | undefined): Committee | undefined {
    return fingerprint?.length === FINGERPRINT_SIZE ? this.byFingerprint.get(bytesToHex(fingerprint)) : undefined;
  }
}
