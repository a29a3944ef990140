import type { Peer } from '../../src/core.js';
import { RecentMap } from '../primitives/index.js';
import { type Place, protocolOf, publicPlaceOf } from './places.js';
import type { Services } from './services.js';

/** How long a NAT is taken to remember a flow. RFC 4787 recommends this. */
const MEMORY = 5 * 60_000;
/** Past this many, the contact of longest ago is forgotten. */
const MAX_CONTACTS = 4096;

type Contact = Pick<Place, 'scheme' | 'host'>;

/**
 * The hosts that the node's UDP listeners have lately sent to. A NAT may let such a host in and nobody else, so a
 * dial-back from it proves nothing. TCP is not affected, since its dials leave from other ports.
 */
export class Contacts {
  private readonly times = new RecentMap<string, number>(MAX_CONTACTS);

  constructor(private readonly services: Pick<Services, 'node' | 'seams' | 'clock'>) {
    services.seams.addDoorkeeper({
      mayDial: (address) => {
        this.add(address);
        return true;
      },
    });
  }

  add(contact: Contact | undefined): void {
    if (!contact || protocolOf(contact.scheme) !== 'udp') return;
    this.times.set(keyOf(contact), this.services.clock.now());
  }

  has(contact: Contact): boolean {
    if (protocolOf(contact.scheme) !== 'udp') return false;
    const { node, clock } = this.services;
    const key = keyOf(contact);
    const isLinked = (peer: Peer): boolean => {
      const place = publicPlaceOf(peer);
      return place !== undefined && keyOf(place) === key;
    };
    const time = this.times.get(key) ?? Number.NEGATIVE_INFINITY;
    return clock.now() - time < MEMORY || [...node.peers.values()].some(isLinked);
  }
}

function keyOf({ scheme, host }: Contact): string {
  return `${scheme} ${host}`;
}
