import {
  type Clock,
  type Endpoint,
  formatAddress,
  type LocalNode,
  type Logger,
  type Peer,
  parseAddress,
  type Seams,
  scopeOf,
  sourceOf,
} from '../../src/core.js';
import type { Relay, Sighting } from '../relay/index.js';
import type { Utp } from '../utp/index.js';
import type { Allowance } from './allowance.js';
import { plainTargets, punchTargets } from './targets.js';

/** How long an attempt's dials go on. uTP sends five packets in this time. */
const DIAL_TIME = 3000;
/** A first byte that no uTP packet has. */
const OPENER = Uint8Array.of(0x80);

/** What an attempt needs of its node. */
export interface Services {
  readonly node: LocalNode;
  readonly seams: Seams;
  readonly clock: Clock;
  readonly log: Logger;
  readonly relay: Relay;
  readonly utp: Utp;
  readonly allowance: Allowance;
  /** The external endpoints of uTP's socket, as far as they are known. */
  endpoints(): Promise<readonly Endpoint[]>;
}

/** One end's part in one try at a direct path. Each step sends at most once, whatever the peer repeats. */
export class Attempt {
  /** Where the relay sees both ends. Without it, no step does anything. */
  readonly sighting: Promise<Sighting | undefined>;

  private readonly endpoints: Promise<readonly Endpoint[]>;
  private readonly ended = new AbortController();
  private plain: Promise<void> | undefined;
  private opened: readonly Endpoint[] | undefined;
  private punched: Promise<void> | undefined;
  private charge: { readonly destination: string; refund(): void } | undefined;

  /** @param hops How far the packets that open this node's NAT go. */
  constructor(
    private readonly services: Services,
    private readonly peer: Peer,
    private readonly hops: number,
  ) {
    this.sighting = this.locate();
    this.endpoints = services.endpoints();
  }

  /** This node's addresses that the peer would dial. The private ones are shown only to a peer behind the same NAT. */
  async addresses(): Promise<string[]> {
    const { node, seams } = this.services;
    const seen = await this.sighting;
    return seen ? plainTargets([...node.addresses, ...seams.listening()], seen.own, seen.own === seen.peer) : [];
  }

  /** The external ports of this node's uTP: as measured, or else its own, which many NATs keep. */
  async ports(): Promise<number[]> {
    const [seen, endpoints] = await Promise.all([this.sighting, this.endpoints]);
    if (!seen) return [];
    const measured = endpoints.filter(({ host }) => host === seen.own);
    const bound = this.services.utp.endpoints.filter(({ host }) => host.includes(':') === seen.own.includes(':'));
    return punchTargets([...measured, ...bound].map(({ port }) => port));
  }

  /** Dials the peer's addresses. Resolves when that has succeeded or failed. */
  dial(addresses: readonly string[]): Promise<void> {
    this.plain ??= this.sighting.then((seen) => {
      if (!seen) return;
      // A relay that the peer picked may be its accomplice, and say that it is next door.
      const chosen = this.services.relay.reservations.some(({ relay }) => relay === seen.relay);
      return this.move(plainTargets(addresses, seen.peer, chosen && seen.own === seen.peer));
    });
    return this.plain;
  }

  /**
   * Makes this node's NAT expect the peer, with packets that die before they reach the peer's. One that got there first
   * could be tracked as a flow of its own, and the peer's packets would then be given another port.
   */
  async open(ports: readonly number[]): Promise<void> {
    const seen = await this.sighting;
    if (!seen || this.opened || this.ended.signal.aborted) return;
    this.opened = punchTargets(ports).map((port) => ({ host: seen.peer, port }));
    for (const endpoint of this.opened) this.services.utp.send(OPENER, endpoint, this.hops);
  }

  /** Dials uTP through both NATs, which is itself the punch. Resolves when all of the attempt's dials have ended. */
  async punch(): Promise<void> {
    const addresses = (this.opened ?? []).map((to) => formatAddress({ ...to, scheme: 'utp', id: undefined, path: '' }));
    this.punched ??= this.move(addresses);
    await Promise.all([this.plain, this.punched]);
  }

  /**
   * Stops its dials. It no longer counts against the allowance if the peer has turned out to be where its packets went,
   * or next door. Any other direct path proves nothing: the peer can make one at will.
   */
  end(): void {
    this.ended.abort();
    const { host } = parseAddress(this.peer.endpoint);
    if (destinationOf(host) === this.charge?.destination || scopeOf(host) === 'private') this.charge?.refund();
  }

  private async locate(): Promise<Sighting | undefined> {
    const { relay, allowance, clock } = this.services;
    const seen = await relay.locate(this.peer).catch(() => undefined);
    if (!seen) return undefined;
    const destination = destinationOf(seen.peer);
    const refund = allowance.take(destination, clock.now());
    this.charge = refund && { destination, refund };
    return refund && seen;
  }

  private async move(addresses: readonly string[]): Promise<void> {
    const { seams, clock, log } = this.services;
    if (addresses.length === 0 || this.ended.signal.aborted) return;
    const expired = new AbortController();
    const timer = clock.after(DIAL_TIME, () => expired.abort());
    try {
      await seams.move(this.peer, addresses, AbortSignal.any([this.ended.signal, expired.signal]));
    } catch (err) {
      if (this.peer.features.relayed) log.debug({ err, peer: this.peer.id }, 'A direct path was not found.');
    } finally {
      timer.cancel();
    }
  }
}

/** What the allowance counts a host under. */
function destinationOf(host: string): string {
  return sourceOf(formatAddress({ scheme: 'udp', id: undefined, host, port: undefined, path: '' })) ?? host;
}
