import { formatAddress, parseAddress } from '../../src/core.js';
import { type Candidate, candidatesAt, externalHosts, type Knowledge } from './candidates.js';
import type { Contacts } from './contacts.js';
import { isPublic, type Place } from './places.js';
import type { Services } from './services.js';
import type { AddressCheck } from './status.js';
import type { StunPort } from './stun-port.js';
import { DialBack, Observe, Outcome } from './wire.js';
import { type Witness, witnessesOf } from './witnesses.js';

/** How many peers are asked where they see the node. */
const MAX_WITNESSES = 8;
/** How many of them dial each address. */
export const DIALERS = 3;
/** How many must agree on an IP address that the node has from nobody else. */
const SEVERAL = 2;

/** What peers have shown. */
export interface Findings {
  readonly witnesses: readonly Witness[];
  readonly checks: readonly AddressCheck[];
}

/** Asks peers where they see the node, and has them dial it there. */
export class Inquiry {
  constructor(
    private readonly services: Services,
    private readonly port: StunPort,
    private readonly contacts: Contacts,
  ) {}

  async run(knowledge: Knowledge): Promise<Findings> {
    const asked = witnessesOf(this.services).slice(0, MAX_WITNESSES);
    const seen = await Promise.all(asked.map((witness) => this.observe(witness)));
    const hosts = externalHosts(
      seen.filter((host) => host !== undefined),
      knowledge,
    );
    const checks = hosts.flatMap((host) => {
      const agreeing = asked.filter((_, index) => seen[index] === host);
      return candidatesAt(host, knowledge).map((candidate) => this.check(candidate, agreeing));
    });
    return { witnesses: asked.filter((_, index) => seen[index]), checks: await Promise.all(checks) };
  }

  private async observe({ peer, host: own }: Witness): Promise<string | undefined> {
    try {
      const reply = await peer.request(Observe, {}, { signal: this.services.node.signal });
      const { host } = parseAddress(reply.host?.includes(':') ? `[${reply.host}]:1` : `${reply.host}:1`);
      // A peer at the node's own address is on its machine or behind its NAT.
      return isPublic(host) && host !== own ? host : undefined;
    } catch {
      return undefined;
    }
  }

  private async check({ place, source, mapped }: Candidate, agreeing: readonly Witness[]): Promise<AddressCheck> {
    const address = formatAddress({ ...place, id: this.services.node.id, path: '' });
    const dialers = agreeing.filter(({ host }) => !this.contacts.has({ scheme: place.scheme, host })).slice(0, DIALERS);
    const isHearsay = source === 'peers';
    const { yes, no } = await this.poll(place, dialers, isHearsay ? SEVERAL : 1);
    // A token that arrives is proof of a way in. Any other success is only a peer's word, so most must give it.
    const isProven = place.scheme === 'utp' ? yes > 0 : yes > no;
    // In a tie either side may be the one that is wrong, so what was known before stands.
    if (!isProven) return { address, source, mapped, result: no > yes ? 'failed' : 'untested' };
    return { address, source, mapped, result: isHearsay && yes < SEVERAL ? 'untested' : 'confirmed' };
  }

  /** Ends early once most have succeeded, and at least `needed`. */
  private async poll(place: Place, dialers: readonly Witness[], needed: number): Promise<{ yes: number; no: number }> {
    const tally = { yes: 0, no: 0 };
    const decided = new AbortController();
    const vote = async (witness: Witness): Promise<void> => {
      const reached = await this.dialBack(witness, place, decided.signal).catch(() => undefined);
      if (reached !== undefined) tally[reached ? 'yes' : 'no']++;
      if (tally.yes >= needed && tally.yes > dialers.length / 2) decided.abort();
    };
    const { signal } = this.services.node;
    const giveUp = (): void => decided.abort();
    signal.addEventListener('abort', giveUp);
    await Promise.all(dialers.map(vote));
    signal.removeEventListener('abort', giveUp);
    return tally;
  }

  /** Gives nothing if the peer declines, or if its dial proves nothing. */
  private async dialBack({ peer, host }: Witness, place: Place, signal: AbortSignal): Promise<boolean | undefined> {
    const { scheme, port } = place;
    if (scheme !== 'utp') {
      const { outcome } = await peer.request(DialBack, { scheme, port }, { signal });
      return outcome === Outcome.REACHED ? true : outcome === Outcome.FAILED ? false : undefined;
    }
    const { token, arrived, forget } = this.port.expect();
    const reply = peer.request(DialBack, { scheme, port, token }, { signal });
    const lost = reply.then(({ outcome }) => (outcome === Outcome.SENT ? false : undefined));
    const reached = await Promise.race([arrived.then(() => true), lost]).finally(forget);
    // The node may have sent to that host while it waited.
    return reached && this.contacts.has({ scheme, host }) ? undefined : reached;
  }
}
