import {
  Clock,
  type Context,
  type Endpoint,
  inject,
  LocalNode,
  Logger,
  on,
  type Peer,
  PeerbusError,
  parseAddress,
  plugin,
  Seams,
  scopeOf,
  type Timer,
} from '../../src/core.js';
import { Relay } from '../relay/index.js';
import { Utp } from '../utp/index.js';
import { Allowance } from './allowance.js';
import { Attempt, type Services } from './attempt.js';
import { Addresses, Begin, Go, NAME, Ports, type wire } from './wire.js';

/**
 * The attempts on one link: the wait before each, and how far its opening packets go. The first passes one NAT, and the
 * later ones a carrier's too. The last waits until a NAT has forgotten a flow that spoiled the others.
 */
const ATTEMPTS = [
  { wait: 0, hops: 2 },
  { wait: 1000, hops: 3 },
  { wait: 40_000, hops: 5 },
];
/** A link that nobody holds is worth a direct path once it has outlasted an idle one. */
const UNHELD_WAIT = 15_000;
/** A plain dial has a round trip and this long before the punch starts, within `MAX_HEAD_START`. */
const HEAD_START = 250;
const MAX_HEAD_START = 750;

/** The search for one peer's direct path. */
class Progress {
  count = 0;
  attempt: Attempt | undefined;
  timer: Timer | undefined;
}

/** Moves relayed links to direct paths: by a plain dial from either end, or else by punching through both NATs. */
@plugin({ name: NAME, version: 1 })
export class HolePunch {
  private readonly services: Services = {
    node: inject(LocalNode),
    seams: inject(Seams),
    clock: inject(Clock),
    log: inject(Logger),
    relay: inject(Relay),
    utp: inject(Utp),
    allowance: new Allowance(),
    endpoints: () => this.endpoints(),
  };
  private measure: (() => Promise<readonly Endpoint[]>) | undefined;

  constructor() {
    const { events } = this.services.node;
    events.on('peerMove', (peer) => peer.features.relayed || this.stop(peer));
    events.on('peerHold', (peer) => this.consider(peer));
  }

  /** Has each attempt ask `measure` for the external endpoints of `Utp`'s socket. With none, the port is a guess. */
  useEndpoints(measure: () => Promise<readonly Endpoint[]>): void {
    if (typeof measure !== 'function') throw new PeerbusError('BAD_OPTION', 'useEndpoints() takes a function.');
    this.measure = measure;
  }

  /** Later than `startup`, so that another plugin may open the listener as it likes. */
  async ready(): Promise<void> {
    const { relay, utp, seams } = this.services;
    if (relay.private || utp.endpoints.length > 0) return;
    const scopes = seams.listening().map((address) => scopeOf(parseAddress(address).host));
    const onlyLoopback = scopes.length > 0 && scopes.every((scope) => scope === 'loopback');
    await seams.listen(onlyLoopback ? 'utp://127.0.0.1:0' : 'utp://0.0.0.0:0');
  }

  peerConnect(peer: Peer): void {
    this.consider(peer);
  }

  peerDisconnect(peer: Peer): void {
    if (peer.features.relayed) this.stop(peer);
  }

  /** @internal */
  @on(Begin)
  protected onBegin(_: object, { peer }: Context): void {
    if (peer.direction === 'inbound') this.begin(peer);
  }

  /** @internal */
  @on(Addresses)
  protected async onAddresses(
    { addresses }: wire.Addresses.$Properties,
    { peer }: Context,
  ): Promise<wire.Addresses.$Properties> {
    const { attempt } = peer.state(Progress);
    attempt?.dial(addresses ?? []);
    return { addresses: (await attempt?.addresses()) ?? [] };
  }

  /** @internal */
  @on(Ports)
  protected async onPorts({ ports }: wire.Ports.$Properties, { peer }: Context): Promise<wire.Ports.$Properties> {
    const { attempt } = peer.state(Progress);
    await attempt?.open(ports ?? []);
    return { ports: (await attempt?.ports()) ?? [] };
  }

  /** @internal */
  @on(Go)
  protected onGo(_: object, { peer }: Context): void {
    peer.state(Progress).attempt?.punch();
  }

  private wants(peer: Peer): boolean {
    return peer.connected && peer.features.relayed && peer.supports(NAME) && !this.services.relay.private;
  }

  /** The link's dialer leads. */
  private consider(peer: Peer): void {
    if (peer.direction === 'inbound' || !this.wants(peer) || peer.state(Progress).count > 0) return;
    this.leadAfter(peer, peer.held ? 0 : UNHELD_WAIT);
  }

  private leadAfter(peer: Peer, wait: number): void {
    const { clock, log } = this.services;
    const progress = peer.state(Progress);
    progress.timer?.cancel();
    progress.timer = clock.after(wait, async () => {
      const attempt = this.begin(peer);
      if (!attempt) return;
      await this.lead(peer, attempt).catch((err) => log.debug({ err, peer: peer.id }, 'A punch was given up.'));
      const next = ATTEMPTS[progress.count];
      if (next && this.wants(peer)) this.leadAfter(peer, next.wait);
    });
  }

  private begin(peer: Peer): Attempt | undefined {
    const progress = peer.state(Progress);
    const plan = ATTEMPTS[progress.count];
    progress.attempt?.end();
    progress.attempt = plan && this.wants(peer) ? new Attempt(this.services, peer, plan.hops) : undefined;
    progress.count++;
    return progress.attempt;
  }

  private async lead(peer: Peer, attempt: Attempt): Promise<void> {
    const { clock } = this.services;
    await peer.send(Begin, {});
    if (!(await attempt.sighting)) return;
    const [plainTried] = await Promise.all([this.leadPlain(peer, attempt), this.leadOpening(peer, attempt)]);
    const roundTrip = peer.rtt ?? 0;
    if (plainTried) await clock.sleep(Math.min(HEAD_START + roundTrip, MAX_HEAD_START));
    if (!this.wants(peer)) return;
    // Should an opening packet have died too early, two punches that cross on their way still get through.
    await peer.send(Go, {});
    await clock.sleep(roundTrip / 2);
    await attempt.punch();
  }

  /** Says whether either end has an address to dial. */
  private async leadPlain(peer: Peer, attempt: Attempt): Promise<boolean> {
    const own = await attempt.addresses();
    const theirs = (await peer.request(Addresses, { addresses: own })).addresses ?? [];
    attempt.dial(theirs);
    return own.length + theirs.length > 0;
  }

  private async leadOpening(peer: Peer, attempt: Attempt): Promise<void> {
    const { ports } = await peer.request(Ports, { ports: await attempt.ports() });
    await attempt.open(ports ?? []);
  }

  private stop(peer: Peer): void {
    const { timer, attempt } = peer.state(Progress);
    timer?.cancel();
    attempt?.end();
  }

  private async endpoints(): Promise<readonly Endpoint[]> {
    try {
      return (await this.measure?.()) ?? [];
    } catch (err) {
      this.services.log.error({ err }, 'The function given to useEndpoints() failed.');
      return [];
    }
  }
}
