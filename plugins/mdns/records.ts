import type { QueryOutgoingPacket, QueryPacket, ResponseOutgoingPacket, ResponsePacket } from 'multicast-dns';
import { type Address, formatAddress, parseAddress, parseId } from '../../src/core.js';

const SERVICE = '_peerbus._udp.local';
const VERSION = '1';
/** DNS limits one string of a TXT record to this many bytes. */
const MAX_STRING = 255;
const MAX_ADDRESSES = 4;
const MAX_NODES_IN_PACKET = 8;
const INSTANCE_LENGTH = 32;

/** For how many seconds an announcement holds. */
export const TTL = 120;

/** Asks every node on the link to announce itself. */
export const QUERY: QueryOutgoingPacket = { questions: [{ name: SERVICE, type: 'PTR' }] };

/** What one node says of itself. */
export interface Announcement {
  readonly id: string;
  readonly addresses: readonly string[];
  /** In seconds. With 0, the node is leaving. */
  readonly ttl: number;
}

/** Whether a query asks for peerbus nodes. */
export function asksForNodes({ questions }: Pick<QueryPacket, 'questions'>): boolean {
  return questions.some(({ name, type }) => name.toLowerCase() === SERVICE && ['PTR', 'ANY'].includes(type));
}

/** The packet to send from the IP address `host`, or `undefined` if the node has no address there. */
export function encodeAnnouncement(
  { id, addresses, ttl }: Announcement,
  network: string,
  host: string,
): ResponseOutgoingPacket | undefined {
  const strings = addressesAt(host, addresses, id)
    .map((address) => `addr=${formatAddress({ ...address, id: undefined })}`)
    .filter(({ length }) => length <= MAX_STRING);
  if (strings.length === 0) return undefined;
  const instance = `${id.slice(0, INSTANCE_LENGTH)}.${SERVICE}`;
  const data = [`txtvers=${VERSION}`, `id=${id}`, `net=${network}`, ...strings];
  return {
    answers: [{ name: SERVICE, type: 'PTR', ttl, data: instance }],
    additionals: [{ name: instance, type: 'TXT', ttl, data }],
  };
}

/** The nodes of `network` in a packet from the IP address `sender`. Whatever else it holds is passed over. */
export function decodeAnnouncements(
  { answers, additionals }: Pick<ResponsePacket, 'answers' | 'additionals'>,
  network: string,
  sender: string,
): Announcement[] {
  const found: Announcement[] = [];
  for (const record of [...answers, ...additionals]) {
    if (record.type !== 'TXT' || !record.name.toLowerCase().endsWith(`.${SERVICE}`)) continue;
    const strings = [record.data].flat().map(String);
    // RFC 6763 has keys compared without regard to case.
    const valuesOf = (key: string): string[] =>
      strings.filter((text) => text.toLowerCase().startsWith(`${key}=`)).map((text) => text.slice(key.length + 1));

    const id = parseId(valuesOf('id')[0] ?? '');
    if (id === undefined || valuesOf('txtvers')[0] !== VERSION || valuesOf('net')[0] !== network) continue;
    const addresses = addressesAt(sender, valuesOf('addr'), id).map(formatAddress);
    if (addresses.length > 0) found.push({ id, addresses, ttl: Math.min(record.ttl ?? 0, TTL) });
    if (found.length === MAX_NODES_IN_PACKET) break;
  }
  return found;
}

/** A node may name only the host that it speaks from, so that nobody can aim a LAN's dials at a third party. */
function addressesAt(host: string, texts: readonly string[], id: string): Address[] {
  const addresses = texts.flatMap((text) => {
    try {
      const address = parseAddress(text);
      return address.host === host && (address.id ?? id) === id ? [{ ...address, id }] : [];
    } catch {
      return [];
    }
  });
  return addresses.slice(0, MAX_ADDRESSES);
}
