import type { Endpoint } from '../../src/core.js';
import { isIpv6 } from '../primitives/index.js';
import { formatEndpoint, isPublic, placesOf, publicPlaceOf } from './places.js';
import { repeatUntil } from './repeat.js';
import type { Services } from './services.js';
import type { UdpStatus } from './status.js';
import type { StunPort } from './stun-port.js';
import { witnessesOf } from './witnesses.js';

const MAX_PEERS = 3;
/** A NAT keeps an idle mapping for 30 s or more. */
const FRESH_FOR = 10_000;
const LOOKUP_TIME = 2000;

/** What one STUN server or peer said. */
export interface Sighting {
  readonly observer: Endpoint;
  readonly seen: Endpoint | undefined;
}

/** Finds out where the uTP socket is seen from the internet. */
export class UdpSurvey {
  status: UdpStatus = { behaviour: 'unknown', endpoints: [], silentServers: [] };
  /** The named servers, by their latest IP addresses. */
  private readonly resolved = new Map<Endpoint, Endpoint>();
  private latest: { readonly at: number; readonly endpoint: Promise<Endpoint | undefined> } | undefined;

  constructor(
    private readonly services: Services,
    private readonly port: StunPort,
    private readonly servers: readonly Endpoint[],
  ) {}

  async askServers(): Promise<Sighting[]> {
    await Promise.all(this.servers.map((server) => this.resolve(server)));
    return this.ask([...this.resolved.values()]);
  }

  /** Adds what peers say to what the servers said, and sets `status`. */
  async conclude(fromServers: readonly Sighting[]): Promise<void> {
    const sightings = [...fromServers, ...(await this.ask(this.observers()))];
    const answered = (server: Endpoint): boolean =>
      fromServers.some(({ observer, seen }) => seen && observer === this.resolved.get(server));
    const own = placesOf(this.services.seams.listening()).filter(({ scheme }) => scheme === 'utp');
    this.status = {
      behaviour: behaviourOf(sightings, own),
      endpoints: [...new Set(sightings.flatMap(({ seen }) => (seen ? [formatEndpoint(seen)] : [])))],
      silentServers: this.servers.filter((server) => !answered(server)).map(formatEndpoint),
    };
  }

  /** Where the socket is seen now, by whoever answers first. Asking also keeps that mapping for the punch to use. */
  current(): Promise<Endpoint | undefined> {
    const now = this.services.clock.now();
    if (this.latest && now - this.latest.at < FRESH_FOR) return this.latest.endpoint;
    const observers = [...this.resolved.values(), ...this.observers()].filter(({ host }) => !isIpv6(host));
    if (observers.length === 0) return Promise.resolve(undefined);
    const answers = observers.map(async (observer) => (await this.see(observer)) ?? Promise.reject());
    this.latest = { at: now, endpoint: Promise.any(answers).catch(() => undefined) };
    return this.latest.endpoint;
  }

  private ask(observers: readonly Endpoint[]): Promise<Sighting[]> {
    return Promise.all(observers.map(async (observer) => ({ observer, seen: await this.see(observer) })));
  }

  private async see(observer: Endpoint): Promise<Endpoint | undefined> {
    const seen = await this.port.ask(observer);
    return seen && isPublic(seen.host) ? seen : undefined;
  }

  /** Peers' uTP sockets, at the IP addresses that their links come from. */
  private observers(): Endpoint[] {
    const sockets = witnessesOf(this.services).flatMap(({ peer, host }) => {
      const places = [...placesOf(peer.addresses), publicPlaceOf(peer)];
      return places.find((place) => place?.scheme === 'utp' && place.host === host && !isIpv6(host)) ?? [];
    });
    return sockets.slice(0, MAX_PEERS);
  }

  /** A name that fails to resolve keeps its former address, and one that is slow serves in the next check. */
  private async resolve(server: Endpoint): Promise<void> {
    const { clock, datagrams, node } = this.services;
    const lookup = datagrams.resolve(server.host).then((hosts) => {
      const host = hosts.find((each) => !isIpv6(each)) ?? hosts[0];
      if (host !== undefined) this.resolved.set(server, { host, port: server.port });
    });
    await repeatUntil(clock, lookup, [LOOKUP_TIME], () => {}, node.signal);
  }
}

/** @param own Where the socket is bound. */
function behaviourOf(sightings: readonly Sighting[], own: readonly Endpoint[]): UdpStatus['behaviour'] {
  const asked = sightings.filter(({ observer }) => !isIpv6(observer.host));
  const answers = asked.flatMap(({ observer, seen }) => (seen ? [{ by: observer.host, seen }] : []));
  const [first] = answers;
  if (!first) return asked.length > 0 ? 'blocked' : 'unknown';
  if (answers.some(({ seen }) => formatEndpoint(seen) !== formatEndpoint(first.seen))) return 'random';
  if (own.some((endpoint) => formatEndpoint(endpoint) === formatEndpoint(first.seen))) return 'untranslated';
  // One observer is enough if the port was kept, which does not happen by chance.
  const isKept = own.some(({ port }) => port === first.seen.port);
  return isKept || answers.some(({ by }) => by !== first.by) ? 'stable' : 'unknown';
}
