import {
  type Context,
  checkOptions,
  Emitter,
  type Events,
  inject,
  LocalNode,
  Logger,
  type Peer,
  PeerbusError,
  Plugins,
  plugin,
  printable,
  rules,
  Seams,
  Store,
} from '../../src/core.js';
import { Peering } from '../peering/index.js';
import { shortId } from '../primitives/index.js';
import { RpcRegistry } from '../rpc/index.js';
import { idIn, NAME, readEntry, type TrustEntry, type TrustedPeer } from './entries.js';
import { SavedList } from './saved-list.js';

export type { TrustEntry, TrustedPeer };

const DISTRUSTED = { code: 'REFUSED', message: 'This node no longer trusts the peer.' };

/** Options of `Trust`. */
export interface TrustOptions {
  /** Admits, dials and hears as an author nobody but those on the list. Default `false`. */
  readonly strict?: boolean | undefined;
  /** Trusted for as long as they are listed here, unless `remove` has been called for them. */
  readonly peers?: readonly TrustEntry[] | undefined;
}

/** Changes to the list. */
export interface TrustEvents {
  add: [peer: TrustedPeer];
  /** Its name or its addresses have changed. */
  update: [peer: TrustedPeer];
  remove: [peer: TrustedPeer];
}

/** A stored list of trusted peers. In strict mode, nobody else gets in. */
@plugin({ name: 'trust', version: 1 })
export class Trust {
  readonly strict: boolean;

  private readonly node = inject(LocalNode);
  private readonly plugins = inject(Plugins);
  private readonly log = inject(Logger);
  private readonly saved = new SavedList(inject(Store));
  private readonly peers = new Map<string, TrustedPeer>();
  private readonly emitter = new Emitter<TrustEvents>(['add', 'update', 'remove'], (err, name) =>
    this.log.error({ err }, `A listener of Trust's event '${name}' failed.`),
  );
  private peering: Peering | undefined;
  private started = false;

  constructor(options: TrustOptions = {}) {
    checkOptions('Trust', options, { strict: rules.boolean, peers: rules.list });
    this.strict = options.strict ?? false;
    for (const entry of options.peers ?? []) this.enter(readEntry(entry));
    const seams = inject(Seams);
    seams.addResolver({ resolve: (id) => this.peers.get(id)?.addresses ?? [] });
    if (this.strict) seams.addDoorkeeper({ mayDial: ({ id }) => id === undefined || this.peers.has(id) });
    this.offer(inject(RpcRegistry));
  }

  get events(): Events<TrustEvents> {
    return this.emitter;
  }

  /** Everyone on the list. */
  list(): TrustedPeer[] {
    return [...this.peers.values()];
  }

  /** The entry with this id or name. An address stands for the id in it. */
  get(idOrName: string): TrustedPeer | undefined {
    const text = String(idOrName).trim();
    return this.peers.get(idIn(text) ?? text) ?? this.list().find(({ name }) => name === text);
  }

  /** Whether this id, as `peer.id` or `ctx.origin` gives it, is on the list. */
  has(id: string): boolean {
    return this.peers.has(id);
  }

  /** Trusts a node at once, and resolves when that is stored. A known one keeps what the entry leaves out. */
  async add(entry: TrustEntry): Promise<TrustedPeer> {
    this.checkStarted();
    const given = readEntry(entry);
    const before = this.peers.get(given.id);
    const peer = this.enter(given);
    const stored = this.saved.trust(peer);
    this.peering?.addTrusted(peer.id);
    if (JSON.stringify(peer) !== JSON.stringify(before)) this.emitter.emit(before ? 'update' : 'add', peer);
    await stored;
    return peer;
  }

  /**
   * Distrusts a node at once, and in strict mode cuts its link. Resolves, when that is stored, to whether it was
   * listed.
   */
  async remove(idOrName: string): Promise<boolean> {
    this.checkStarted();
    const peer = this.get(idOrName);
    if (!peer) return false;
    this.peers.delete(peer.id);
    const stored = this.saved.distrust(peer.id);
    this.peering?.removeTrusted(peer.id);
    if (this.strict) this.node.peers.get(peer.id)?.abort(DISTRUSTED);
    this.emitter.emit('remove', peer);
    await stored;
    return true;
  }

  async startup(): Promise<void> {
    const changes = await this.saved.load((key) => {
      this.log.warn(`The record '${printable(key)}' cannot be read, so that peer is not trusted. Add it again.`);
    });
    for (const [id, peer] of changes) {
      if (peer) this.peers.set(id, peer);
      else this.peers.delete(id);
    }
    this.peering = this.plugins.find(Peering);
    this.peering?.addTrusted([...this.peers.keys()]);
    this.started = true;
  }

  admit({ id }: Peer): boolean {
    return this.allows(id);
  }

  /** Trust may have ended while the other end was still admitting this one. */
  peerConnect(peer: Peer): void {
    if (!this.allows(peer.id)) peer.abort(DISTRUSTED);
  }

  validate({ origin }: Context): boolean {
    return this.allows(origin);
  }

  private allows(id: string): boolean {
    return !this.strict || this.peers.has(id) || id === this.node.id;
  }

  private enter({ id, name, addresses }: TrustedPeer): TrustedPeer {
    const namesake = name === undefined ? undefined : this.get(name);
    if (namesake && namesake.id !== id) {
      const problem = `The name '${name}' belongs to ${shortId(namesake.id)} already`;
      throw new PeerbusError('BAD_OPTION', `${problem}. Choose another, or remove that peer first.`);
    }
    const before = this.peers.get(id);
    const kept = addresses.length === 0 && before ? before.addresses : addresses;
    const peer = Object.freeze({ id, name: name ?? before?.name, addresses: kept });
    this.peers.set(id, peer);
    return peer;
  }

  private checkStarted(): void {
    if (this.started) return;
    throw new PeerbusError('NOT_STARTED', "The list is not loaded yet. Change it from startup() on, or use 'peers'.");
  }

  private offer(registry: RpcRegistry): void {
    const add = (address: string | string[], name?: string): Promise<TrustedPeer> => this.add({ address, name });
    registry.addMethod('trust.list', () => ({ strict: this.strict, peers: this.list() }), { params: [] });
    registry.addMethod('trust.add', add, { params: { address: rules.strings, 'name?': NAME } });
    registry.addMethod('trust.remove', (peer: string) => this.remove(peer), { params: { peer: rules.string } });
    registry.addPeerInfo('trust', ({ id }) => this.peers.get(id) ?? null);
  }
}
