import { type Seams, scopeOf } from '../../src/core.js';
import { isIpv6 } from '../primitives/index.js';
import { isPublic, placesOf } from './places.js';

/**
 * Opens the listeners that the node lacks, and returns what it should advertise.
 * @param advertised What it advertises so far.
 */
export async function openListeners(seams: Seams, advertised: readonly string[]): Promise<string[]> {
  const isBare = advertised.length === 0 && seams.listening().length === 0;
  const own = isBare ? await seams.listen('tcp://0.0.0.0:0') : advertised;
  const hosts = placesOf(own).map(({ host }) => host);
  // On a public interface that is advertised anyway, uTP has no NAT to get through. Peers need it to see past theirs.
  const isOpen = (address: string): boolean =>
    placesOf([address]).some(({ host }) => isPublic(host) && hosts.includes(host));
  return [...own, ...(await listenOnUtp(seams)).filter(isOpen)];
}

/** Where TCP is, so that there is one port to forward. Failing that, `HolePunch` picks any. */
async function listenOnUtp(seams: Seams): Promise<string[]> {
  const places = placesOf(seams.listening());
  if (places.some(({ scheme }) => scheme === 'utp')) return [];
  const tcp = places.filter(({ protocol, host }) => protocol === 'tcp' && !isIpv6(host));
  const first = tcp.find(({ host }) => scopeOf(host) !== 'loopback');
  if (!first) return [];
  const host = tcp.every((place) => place.host === first.host) ? first.host : '0.0.0.0';
  return seams.listen(`utp://${host}:${first.port}`).catch(() => []);
}
