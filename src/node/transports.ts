import type { Arrival, LinkTransport } from '../connection/link.js';
import type { Listener } from '../connection/transport.js';
import { type Address, formatAddress, parseAddress } from '../identity/address.js';
import { isWildcard } from '../identity/ip.js';
import { coded, PeerbusError } from './errors.js';

/** Where the transport of a scheme comes from, for the error of a node that lacks it. */
const BUNDLED = new Map([
  ['ws', "Ws, from 'peerbus/websocket',"],
  ['wss', "Ws, from 'peerbus/websocket',"],
  ['quic', "Quic, from 'peerbus/quic',"],
  ['kcp', "Kcp, from 'peerbus/kcp',"],
  ['utp', "Utp, from 'peerbus/utp',"],
  ['nats', "Nats, from 'peerbus/nats',"],
]);

/** A listener, and its addresses when they were last read. */
interface Listening {
  readonly listener: Listener;
  readonly followsInterfaces: boolean;
  addresses: readonly string[];
}

/** A node's transports by scheme, and the listeners that it has opened on them. */
export class Transports {
  private readonly byScheme = new Map<string, LinkTransport>();
  private readonly listeners: Listening[] = [];

  add(transport: LinkTransport): void {
    for (const scheme of transport.schemes) this.byScheme.set(scheme.toLowerCase(), transport);
  }

  /** The transport of an address, or else `BAD_ADDRESS`. */
  of(address: Address): LinkTransport {
    const transport = this.byScheme.get(address.scheme);
    if (transport) return transport;
    const known = [...this.byScheme.keys()].map((scheme) => `${scheme}://`).join(', ') || 'none';
    const problem = `No transport serves ${address.scheme}:// addresses (this node has: ${known})`;
    const bundled = BUNDLED.get(address.scheme);
    const advice = bundled ? `Add ${bundled}` : 'Check the spelling, or add that transport';
    throw new PeerbusError('BAD_ADDRESS', `${problem}. ${advice} to 'plugins'.`);
  }

  /**
   * The order in which to dial one node's addresses: as given, but with the schemes taking turns, so that a protocol
   * that is blocked on the way costs one head start and not one for each interface. Indirect ones come last.
   */
  inDialOrder(addresses: readonly Address[]): Address[] {
    const turns = new Map<string, number>();
    const ranked = addresses.map((address) => {
      const turn = turns.get(address.scheme) ?? 0;
      turns.set(address.scheme, turn + 1);
      return { address, rank: turn + (this.byScheme.get(address.scheme)?.indirect ? addresses.length : 0) };
    });
    return ranked.sort((a, b) => a.rank - b.rank).map(({ address }) => address);
  }

  /** Resolves to the new listener's addresses. */
  async listen(address: Address, accept: (arrival: Arrival) => void): Promise<Address[]> {
    const transport = this.of(address);
    const what = `Cannot listen on ${formatAddress(address)}`;
    if (!transport.listen) throw new PeerbusError('LISTEN_FAILED', `${what}: its transport can only dial.`);
    try {
      const listener = await transport.listen(address, accept);
      const followsInterfaces = listener.current !== undefined && isWildcard(address.host);
      this.listeners.push({ listener, followsInterfaces, addresses: listener.addresses });
      return listener.addresses.map(parseAddress);
    } catch (thrown) {
      throw coded(thrown, 'LISTEN_FAILED', what);
    }
  }

  /** Whether any listener's addresses may change. */
  get followsInterfaces(): boolean {
    return this.listeners.some(({ followsInterfaces }) => followsInterfaces);
  }

  /** Reads the addresses behind each wildcard again, and returns whether any have changed. */
  refresh(): boolean {
    let changed = false;
    for (const listening of this.listeners.filter(({ followsInterfaces }) => followsInterfaces)) {
      const addresses = currentAddresses(listening);
      changed ||= addresses.join() !== listening.addresses.join();
      listening.addresses = addresses;
    }
    return changed;
  }

  /** A function that gives `addresses` afresh, and takes no account of listeners that open later. */
  advertiser(id: string, advertise: readonly Address[] | undefined): () => string[] {
    const listeners = [...this.listeners];
    return () => this.addresses(id, advertise, listeners);
  }

  /**
   * The addresses to tell others, each with an id: those in `advertise`, or else the listening ones. In `advertise`, a
   * wildcard host or the port 0 stands for what the listeners of that scheme have.
   */
  addresses(id: string, advertise: readonly Address[] | undefined, listeners = this.listeners): string[] {
    const bound = listeners.flatMap(({ addresses }) => addresses.map(parseAddress));
    const expanded = (advertise ?? bound).flatMap((address) => {
      const anyHost = isWildcard(address.host);
      if (!anyHost && address.port !== 0) return [address];
      return bound
        .filter(({ scheme }) => scheme === address.scheme)
        .map(({ host, port }) => ({ ...address, host: anyHost ? host : address.host, port: address.port || port }));
    });
    // A protocol with ids of its own gives them in its listeners' addresses.
    const idOf = (address: Address): string =>
      address.id ?? bound.find(({ scheme }) => scheme === address.scheme)?.id ?? id;
    return [...new Set(expanded.map((address) => formatAddress({ ...address, id: idOf(address) })))];
  }

  /** Closes every listener, and resolves to the failures. */
  async close(): Promise<unknown[]> {
    const results = await Promise.allSettled(this.listeners.splice(0).map(async ({ listener }) => listener.close()));
    return results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
  }
}

function currentAddresses({ listener, addresses }: Listening): readonly string[] {
  try {
    return listener.current?.() ?? addresses;
  } catch {
    // A failure may pass, and the next refresh asks again.
    return addresses;
  }
}
