import {
  type Clock,
  type LocalNode,
  type Logger,
  mayDial,
  type Peer,
  parseAddress,
  printable,
  type Random,
  type Timer,
} from '../../src/core.js';
import { Backoff } from '../primitives/index.js';
import { addressThrough, isPublic, isRelayed } from './address.js';
import { Release, Reserve, SERVER_NAME } from './wire.js';

/** A node's record has room for few addresses. */
const ADDRESSES_PER_RELAY = 2;
/** However short a relay makes its reservations, they are not renewed more often. */
const MIN_RENEWAL = 1000;
const MAX_RENEWAL = 3_600_000;
const FIRST_RETRY = 2000;
const LAST_RETRY = 5 * 60_000;

/** A place that this node has at a relay. */
export interface Reservation {
  /** The relay's id. */
  readonly relay: string;
  /** This node's addresses through it. */
  readonly addresses: readonly string[];
}

/** What the reservations need of their node. */
export interface Services {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
}

/** Where this node stands with one relay, for as long as their link lasts. */
interface Standing {
  state: 'asking' | 'granted' | 'refused' | 'free';
  addresses: readonly string[];
  /** For the renewal, or the end of the wait after a refusal. */
  timer: Timer | undefined;
  release: (() => void) | undefined;
  readonly backoff: Backoff;
}

/** Makes, renews and ends this node's reservations. It leaves the choice of relays to its owner. */
export class Reservations {
  private readonly standings = new Map<Peer, Standing>();

  /**
   * @param named The addresses that the user gave for a relay, by its id.
   * @param onChange Called when one is granted, refused or lost, and when a relay may be asked again.
   */
  constructor(
    private readonly services: Services,
    private readonly named: ReadonlyMap<string, readonly string[]>,
    private readonly onChange: () => void,
  ) {}

  get granted(): Reservation[] {
    const granted = [...this.standings].filter(([, { state }]) => state === 'granted');
    return granted.map(([{ id }, { addresses }]) => ({ relay: id, addresses }));
  }

  /** The relays that have granted one, or have yet to answer. */
  get relays(): Peer[] {
    return [...this.standings.keys()].filter((peer) => this.has(peer));
  }

  has(relay: Peer): boolean {
    const state = this.standings.get(relay)?.state;
    return state === 'granted' || state === 'asking';
  }

  mayAsk(peer: Peer): boolean {
    return isRelay(peer) && (this.standings.get(peer)?.state ?? 'free') === 'free' && this.addressesOf(peer).length > 0;
  }

  /** Where a relay can be dialed, with what strangers can reach first. */
  addressesOf(relay: Peer): string[] {
    const dialed = relay.direction === 'outbound' ? [relay.address] : [];
    const claimed = relay.addresses.filter((address) => mayDial(address, relay.endpoint));
    const all = [...new Set([...(this.named.get(relay.id) ?? []), ...dialed, ...claimed])];
    const direct = all.filter((address) => !isRelayed(address));
    const open = direct.filter(isPublic);
    const usable = open.length > 0 ? open : direct;
    // A second transport serves more dialers than a second host would.
    const schemes = usable.map((address) => parseAddress(address).scheme);
    const varied = usable.filter((_, index) => schemes.indexOf(schemes[index] as string) === index);
    return [...new Set([...varied, ...usable])].slice(0, ADDRESSES_PER_RELAY);
  }

  ask(relay: Peer): void {
    const backoff = this.standings.get(relay)?.backoff ?? new Backoff(this.services.random, FIRST_RETRY, LAST_RETRY);
    const standing: Standing = { state: 'asking', addresses: [], timer: undefined, release: relay.hold(), backoff };
    this.standings.set(relay, standing);
    this.reserve(relay, standing);
  }

  /** Gives up a reservation, or forgets a peer that has gone. Says whether there was one. */
  drop(relay: Peer): boolean {
    const standing = this.standings.get(relay);
    const had = this.has(relay);
    if (had && relay.connected) relay.send(Release, {}).catch(() => {});
    standing?.timer?.cancel();
    standing?.release?.();
    this.standings.delete(relay);
    return had;
  }

  private async reserve(relay: Peer, standing: Standing): Promise<void> {
    const { node, clock, log } = this.services;
    const { ttl, refusal } = await relay.request(Reserve, {}).catch(({ message }) => ({ ttl: 0, refusal: message }));
    if (this.standings.get(relay) !== standing) return;
    if (ttl) {
      standing.state = 'granted';
      standing.addresses = this.addressesOf(relay).map((address) => addressThrough(address, node.id));
      standing.backoff.reset();
      const renewal = Math.min(Math.max(ttl / 2, MIN_RENEWAL), MAX_RENEWAL);
      standing.timer = clock.after(renewal, () => this.reserve(relay, standing));
    } else {
      const level = this.named.has(relay.id) && relay.connected ? 'warn' : 'debug';
      log[level]({ peer: relay.id }, `A relay gave no reservation: ${printable(refusal ?? '')}`);
      standing.state = 'refused';
      standing.release?.();
      standing.timer = clock.after(standing.backoff.next(), () => {
        standing.state = 'free';
        this.onChange();
      });
    }
    this.onChange();
  }
}

/** Whether a peer can carry circuits for this node. */
export function isRelay(peer: Peer): boolean {
  return peer.connected && peer.supports(SERVER_NAME) && peer.features.streams && !peer.features.relayed;
}
