import { parseAddress, type Seams, scopeOf } from '../../src/core.js';
import { isIpv6 } from '../primitives/index.js';
import { isPublic, placesOf } from './places.js';

/** The listeners that the node lacked, and that this plugin has opened. */
export class OwnListeners {
  /** Each as its scheme and port, since the hosts behind a wildcard may change. */
  private tcp: string | undefined;
  private utp: string | undefined;

  constructor(private readonly seams: Seams) {}

  /** @param advertised What the node advertises so far. */
  async open(advertised: readonly string[]): Promise<void> {
    const { seams } = this;
    const isBare = advertised.length === 0 && seams.listening().length === 0;
    if (isBare) [this.tcp] = (await seams.listen('tcp://0.0.0.0:0')).map(listenerOf);
    [this.utp] = (await listenOnUtp(seams)).map(listenerOf);
  }

  /** Adds those of their addresses that are worth advertising. */
  addTo(advertised: readonly string[]): string[] {
    const listening = this.seams.listening();
    const own = [...advertised, ...listening.filter((address) => listenerOf(address) === this.tcp)];
    const hosts = placesOf(own).map(({ host }) => host);
    // On a public interface that is advertised anyway, uTP has no NAT to get through. Peers need it to see past theirs.
    const isOpen = (address: string): boolean =>
      placesOf([address]).some(({ host }) => isPublic(host) && hosts.includes(host));
    return [...own, ...listening.filter((address) => listenerOf(address) === this.utp && isOpen(address))];
  }
}

function listenerOf(address: string): string {
  const { scheme, port } = parseAddress(address);
  return `${scheme} ${port}`;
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
