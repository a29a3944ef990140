/** Decides which addresses are worth a dial-back, and what the results add up to. It knows nothing of the network. */

import { scopeOf } from '../../src/core.js';
import { isIpv6 } from '../primitives/index.js';
import { isDialedByIp, isPublic, type Place, placesOf } from './places.js';
import type { AddressCheck, MappingStatus, Reachability } from './status.js';

/** What the node knows without its peers. */
export interface Knowledge {
  readonly listening: readonly Place[];
  /** What the user has it advertise. */
  readonly advertised: readonly Place[];
  readonly mapping: MappingStatus;
  readonly stunHosts: readonly string[];
}

export interface Candidate extends Pick<AddressCheck, 'source' | 'mapped'> {
  readonly place: Place;
}

/**
 * The external IP address of each family, of those at which peers see the node: one that the node has from another
 * source too, or else the one that most peers name.
 */
export function externalHosts(seen: readonly string[], knowledge: Knowledge): string[] {
  const weightOf = (host: string): number =>
    (sourceOfHost(host, knowledge) === 'peers' ? 0 : seen.length) + seen.filter((each) => each === host).length;
  const ranked = seen.filter(isPublic).sort((a, b) => weightOf(b) - weightOf(a));
  return [false, true].flatMap((family) => ranked.find((host) => isIpv6(host) === family) ?? []);
}

/** For each listener, its mapped port; or else its own, which the user may have forwarded. */
export function candidatesAt(host: string, knowledge: Knowledge): Candidate[] {
  const { listening, advertised, mapping } = knowledge;
  const source = sourceOfHost(host, knowledge);
  // IPv6 has no NAT, so a listener must be on that very address.
  const serves = (place: Place): boolean =>
    place.host === host || (!isIpv6(host) && !isIpv6(place.host) && scopeOf(place.host) === 'private');
  const named = advertised.filter((place) => place.host === host || scopeOf(place.host) === 'name');
  const mappings = source === 'interface' ? [] : mapping.ports;

  const candidates = new Map<string, Candidate>();
  for (const place of [...named, ...listening.filter(serves)].filter(({ scheme }) => isDialedByIp(scheme))) {
    const lease = mappings.find(({ scheme, port }) => scheme === place.scheme && port === place.port);
    const port = lease?.externalPort ?? place.port;
    candidates.set(`${place.scheme} ${port}`, { place: { ...place, host, port }, source, mapped: lease !== undefined });
  }
  return [...candidates.values()];
}

export function reachabilityOf(checks: readonly AddressCheck[]): Reachability {
  const placesWith = (wanted: AddressCheck['result']): Place[] =>
    placesOf(checks.filter(({ result }) => result === wanted).map(({ address }) => address));
  const suitsAll = ({ protocol, host }: Place): boolean => protocol === 'tcp' && !isIpv6(host);
  const confirmed = placesWith('confirmed');
  if (confirmed.some(suitsAll)) return 'public';
  if (placesWith('untested').some(suitsAll) && !placesWith('failed').some(suitsAll)) return 'unknown';
  if (confirmed.length > 0) return 'partial';
  return placesWith('failed').length > 0 ? 'private' : 'unknown';
}

function sourceOfHost(host: string, knowledge: Knowledge): AddressCheck['source'] {
  if (knowledge.listening.some((place) => place.host === host)) return 'interface';
  if (knowledge.advertised.some((place) => place.host === host)) return 'advertise';
  if (knowledge.mapping.externalHost === host) return 'gateway';
  return knowledge.stunHosts.includes(host) ? 'stun' : 'peers';
}
