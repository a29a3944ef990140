import { peerbus } from '#proto/discovery';
import { formatAddress, mayDial, type Peer, parseAddress, protobuf, request } from '../../src/core.js';
import type { NodeRecord } from '../kademlia/index.js';
import type { Services } from './services.js';

/** The name that the plugin announces. */
export const NAME = 'discovery';

const MAX_NODES = 16;
/** Room for that many addresses of the greatest length. */
const MAX_SIZE = 17 * 1024;
/** A peer that asks again sooner gets an empty reply. */
const ANSWER_GAP = 500;

/** A list of nodes, one address for each. */
export const NODES = protobuf(peerbus.discovery.Nodes);
export const Exchange = request(`${NAME}/exchange`, protobuf(peerbus.discovery.Exchange), NODES, { maxSize: MAX_SIZE });

class Asker {
  answeredAt = Number.NEGATIVE_INFINITY;
}

/** The address at which a node in the table has answered. The rest are only its word. */
export function provenAddress({ addresses }: NodeRecord): string[] {
  return addresses.slice(0, 1);
}

/** Some nodes of the table. A stranger is told of no address that is more private than its own. */
export function answerExchange({ kademlia, clock, random }: Services, peer: Peer): string[] {
  const asker = peer.state(Asker);
  if (clock.now() - asker.answeredAt < ANSWER_GAP) return [];
  asker.answeredAt = clock.now();
  const others = kademlia.table.entries().filter(({ id }) => id !== peer.id);
  const sample = random.sample(others, MAX_NODES).flatMap(provenAddress);
  return sample.filter((address) => mayDial(address, peer.endpoint));
}

/** Asks a peer whom it knows, and meets those that are new. They enter the table as they answer. Never rejects. */
export async function exchangeWith({ node, kademlia, log }: Services, peer: Peer): Promise<void> {
  if (!peer.supports(NAME)) return;
  try {
    const { addresses } = await peer.request(Exchange, {});
    const named = (addresses ?? []).slice(0, MAX_NODES).flatMap((address) => hearsay(address, peer));
    const strangers = named.filter(({ id }) => id !== node.id && !kademlia.table.get(id));
    // Kademlia limits the rate of such dials to each host.
    await Promise.allSettled(strangers.map((record) => kademlia.connect(record)));
  } catch (error) {
    log.debug({ err: error, peer: peer.id }, 'A peer exchange failed.');
  }
}

/** An address that cannot be read may be of a later version, so it is only left out. */
function hearsay(text: string, informant: Peer): NodeRecord[] {
  if (!mayDial(text, informant.endpoint)) return [];
  const address = parseAddress(text);
  const { id } = address;
  return id === undefined ? [] : [{ id, addresses: [formatAddress(address)], seq: 0, attributes: new Map() }];
}
