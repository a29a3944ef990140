import {
  Clock,
  type Context,
  Datagrams,
  Emitter,
  type Events,
  inject,
  LocalNode,
  Logger,
  on,
  PeerbusError,
  parseAddress,
  plugin,
  Random,
  Seams,
} from '../../src/core.js';
import { HolePunch } from '../punch/index.js';
import { Relay } from '../relay/index.js';
import { RpcRegistry } from '../rpc/index.js';
import { Utp } from '../utp/index.js';
import { reachabilityOf } from './candidates.js';
import { DialBacks } from './dial-back.js';
import { OwnListeners } from './listeners.js';
import { Monitor } from './monitor.js';
import { type NatOptions, settingsOf } from './options.js';
import { isPublic, placesOf, publicPlaceOf } from './places.js';
import type { Services } from './services.js';
import type { AddressCheck, MappingStatus, NatStatus, Reachability, UdpStatus } from './status.js';
import { DialBack, type DialBackRequest, NAME, Observe, Outcome } from './wire.js';

export type { AddressCheck, MappingStatus, NatOptions, NatStatus, Reachability, UdpStatus };

/** The events of `Nat`. */
export interface NatEvents {
  /** `reachability` has changed. */
  reachability: [reachability: Reachability];
  /** Anything in `status` has changed. */
  status: [status: NatStatus];
}

/** Makes a node reachable from behind a NAT: by a mapped port if it can, and else through relays and by punching. */
@plugin({ name: NAME, version: 1 })
export class Nat {
  private readonly services: Services = {
    node: inject(LocalNode),
    seams: inject(Seams),
    clock: inject(Clock),
    random: inject(Random),
    datagrams: inject(Datagrams),
    log: inject(Logger),
  };
  private readonly relay = inject(Relay);
  /** The user's word on `Relay`'s option stands. */
  private readonly steersRelay = this.relay.reachable === undefined;
  private readonly emitter = new Emitter<NatEvents>(['reachability', 'status'], (err) =>
    this.services.log.error({ err }, "A listener of Nat's events failed."),
  );
  private readonly monitor: Monitor;
  private readonly dialBacks: DialBacks | undefined;
  private readonly listeners = new OwnListeners(this.services.seams);
  /** Before `Relay`'s, which places its own addresses among these. */
  private readonly readvertise = this.services.seams.editAddresses((given) => this.addTo(given), { first: true });
  /** What the node advertises with no check, and the confirmed addresses that only this plugin has added. */
  private unchecked: readonly string[] = [];
  private added: readonly string[] = [];
  private told: NatStatus;
  private started = false;

  constructor(options: NatOptions = {}) {
    const given = settingsOf(options);
    const settings = this.relay.private ? { ...given, mapping: false, dialBack: false } : given;
    this.monitor = new Monitor(this.services, settings, inject(Utp), () => this.review());
    if (settings.dialBack) this.dialBacks = new DialBacks(this.services);
    inject(HolePunch).useEndpoints(() => this.monitor.endpoints());
    this.told = this.status;
    this.relay.events.on('reservations', () => this.tell());

    const registry = inject(RpcRegistry);
    registry.addMethod('nat.status', () => this.status, { params: [] });
    registry.addMethod('nat.check', () => this.check(), { params: [] });
    registry.addSubscription('nat.statusEvents', (emit) => this.emitter.on('status', emit), { params: [] });
  }

  get events(): Events<NatEvents> {
    return this.emitter;
  }

  /** Whether strangers can dial the node. */
  get reachability(): Reachability {
    return reachabilityOf(this.monitor.checks);
  }

  /** All that the node has found so far. */
  get status(): NatStatus {
    const { witnesses, checks, mapping, udp } = this.monitor;
    return {
      reachability: this.reachability,
      witnesses: witnesses.length,
      addresses: checks,
      mapping,
      udp,
      relays: this.relay.reservations.map(({ relay }) => relay),
      hidden: this.relay.private,
    };
  }

  /** Checks everything again now, which takes some seconds. The node also does so by itself. */
  async check(): Promise<NatStatus> {
    if (!this.started) throw new PeerbusError('NOT_STARTED', 'The node is still starting. Check from ready() on.');
    this.services.node.signal.throwIfAborted();
    if (!this.relay.private) await this.monitor.checkAll();
    return this.status;
  }

  async startup(): Promise<void> {
    if (this.relay.private) return;
    await this.listeners.open(this.unchecked);
    this.readvertise();
  }

  ready(): void {
    this.started = true;
    if (!this.relay.private) this.monitor.start(placesOf(this.unchecked));
  }

  cleanup(): Promise<void> {
    return this.monitor.close();
  }

  /** @internal */
  @on(Observe)
  protected onObserve(_: object, { peer }: Context): { host: string } {
    return { host: publicPlaceOf(peer)?.host ?? '' };
  }

  /** @internal */
  @on(DialBack)
  protected async onDialBack(request: DialBackRequest, { peer, signal }: Context): Promise<{ outcome: number }> {
    return { outcome: (await this.dialBacks?.serve(peer, request, signal)) ?? Outcome.DECLINED };
  }

  private review(): void {
    if (this.confirmed().join() !== this.added.join()) this.readvertise();
    if (this.steersRelay) this.relay.setReachable(this.verdict());
    this.tell();
  }

  /** A relay that is told `false` stops serving, and one peer's word is too little for that. */
  private verdict(): boolean | undefined {
    const { reachability } = this;
    if (reachability === 'public') return true;
    return reachability === 'private' && this.monitor.witnesses.length > 1 ? false : undefined;
  }

  private addTo(given: readonly string[]): readonly string[] {
    const unchecked = [...new Set(this.listeners.addTo(given))];
    if (unchecked.join() !== this.unchecked.join()) this.monitor.follow(placesOf(unchecked));
    this.unchecked = unchecked;
    this.added = this.confirmed();
    if (this.added.length === 0) return this.unchecked;
    // The best come first, and those that are public already are as good.
    const outside = this.unchecked.filter((address) => isPublic(parseAddress(address).host));
    return [...new Set([...outside, ...this.added, ...this.unchecked])];
  }

  private confirmed(): string[] {
    const addresses = this.monitor.checks.filter(({ result }) => result === 'confirmed').map(({ address }) => address);
    return addresses.filter((address) => !this.unchecked.includes(address));
  }

  private tell(): void {
    const { status, told } = this;
    if (JSON.stringify(status) === JSON.stringify(told)) return;
    this.told = status;
    if (status.reachability !== told.reachability) {
      this.services.log.info({ addresses: this.added }, `The node's reachability is ${status.reachability}.`);
      this.emitter.emit('reachability', status.reachability);
    }
    this.emitter.emit('status', status);
  }
}
