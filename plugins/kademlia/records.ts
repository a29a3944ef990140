import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { formatAddress, type Peer, parseAddress } from '../../src/core.js';
import { equalBytes, tryDecode } from '../primitives/index.js';
import type { DialRules } from './dial-rules.js';
import { MAX_RECORD_SIZE, PENALTY, wire } from './messages.js';
import { toPosition } from './position.js';
import { solves } from './puzzle.js';
import type { Services } from './services.js';
import { copyOf, unseal } from './signed.js';

export const RECORD_DOMAIN = 'kademlia/record/1';
/** The most addresses in a record. */
export const MAX_ADDRESSES = 8;

const NO_ATTRIBUTES: ReadonlyMap<string, Uint8Array> = new Map();

/** What a node has signed about itself. */
export interface NodeRecord {
  readonly id: string;
  /** Of another node, only those that this node may dial. */
  readonly addresses: readonly string[];
  /** Rises with each change. */
  readonly seq: number;
  readonly attributes: ReadonlyMap<string, Uint8Array>;
}

/** A record whose signature holds. */
export interface Contact {
  readonly id: string;
  readonly position: bigint;
  readonly record: NodeRecord;
  /** As it was signed, to pass on. */
  readonly bytes: Uint8Array;
}

/** The peer that passed records on. */
interface Informant {
  readonly id: string;
  readonly endpoint: string;
  /** The address at which this node reached it, if this node dialed. */
  readonly dialed: string | undefined;
  /** Set by its first forgery, after which the rest of what it said is not worth checking. */
  lied: boolean;
}

/** A record as it arrived. Most are never used, so only its position has been worked out. */
export interface Sighting {
  readonly position: bigint;
  readonly key: Uint8Array;
  readonly bytes: Uint8Array;
  readonly informant: Informant;
}

/** Reads other nodes' records, and penalises those who pass on false ones. */
export class Records {
  constructor(
    private readonly services: Services,
    private readonly rules: DialRules,
  ) {}

  /** SHA-256 of the key. The bits of a key itself are not uniform, and its owner could choose them more cheaply. */
  positionOf(key: Uint8Array | string): bigint {
    return toPosition(this.services.cryptography.sha256(typeof key === 'string' ? hexToBytes(key) : key));
  }

  /**
   * The records of one message. If any is malformed there are none.
   * @param earlier Those of a lookup so far. Its replies mostly repeat each other, and a repeat need not be read again.
   */
  sight(
    records: readonly Uint8Array[],
    from: Pick<Peer, 'id' | 'endpoint'> & Partial<Peer>,
    earlier?: Map<number, Sighting>,
  ): Sighting[] {
    const { id, endpoint } = from;
    const informant = { id, endpoint, dialed: from.direction === 'outbound' ? from.address : undefined, lied: false };
    const sightings: Sighting[] = [];
    for (const bytes of records) {
      const known = earlier?.get(tagOf(bytes));
      if (known && equalBytes(known.bytes, bytes)) {
        sightings.push({ position: known.position, key: known.key, bytes: known.bytes, informant });
        continue;
      }
      const key = bytes.length > MAX_RECORD_SIZE ? undefined : unseal(bytes)?.key;
      if (!key) {
        this.services.validation.penalize(id, PENALTY.malformed, 'It sent a malformed Kademlia record.');
        return [];
      }
      const sighting = { position: this.positionOf(key), key, bytes, informant };
      earlier?.set(tagOf(bytes), sighting);
      sightings.push(sighting);
    }
    return sightings;
  }

  /**
   * Checks a record. One that only this node's own rules refuse costs its informant nothing.
   * @param proven An address at which its owner has answered before.
   */
  verify(sighting: Sighting, proven?: string): Contact | undefined {
    const { identity, cryptography, validation, settings } = this.services;
    const { position, informant } = sighting;
    const id = bytesToHex(sighting.key);
    if (informant.lied || !this.accepts(id)) return undefined;

    const signed = wire.Signed.decode(sighting.bytes);
    const holds = identity.verify(id, RECORD_DOMAIN, signed.body, signed.signature);
    const body = holds ? tryDecode(wire.Record, signed.body) : undefined;
    if (!body || body.addresses.length > MAX_ADDRESSES) {
      informant.lied = true;
      validation.penalize(informant.id, PENALTY.forged, 'It sent a forged Kademlia record.');
      return undefined;
    }
    if (!solves(cryptography, signed.key, settings.dynamicDifficulty, body.nonce)) return undefined;

    const addresses = withId(body.addresses, id).filter(
      (address) =>
        address === informant.dialed || address === proven || this.rules.permits(address, informant.endpoint),
    );
    const attributes = body.attributes.map(({ name, value }) => [name ?? '', new Uint8Array(value ?? [])] as const);
    const seq = Number(body.seq);
    const record = { id, addresses, seq, attributes: attributes.length > 0 ? new Map(attributes) : NO_ATTRIBUTES };
    return { id, position, record, bytes: copyOf(sighting.bytes) };
  }

  /** Whether this node has dealings with a key at all. */
  accepts(id: string): boolean {
    const { cryptography, settings, validation, log } = this.services;
    if (validation.isBanned(id)) return false;
    const { staticDifficulty } = settings;
    if (staticDifficulty > 0 && !solves(cryptography, hexToBytes(id), staticDifficulty)) return false;
    try {
      return settings.acceptId(id) === true;
    } catch (err) {
      log.error({ err, peer: id }, 'The option acceptId threw, so the id is refused.');
      return false;
    }
  }
}

/** Three bytes of a record's key, which follows its two bytes of framing. Equal tags prove nothing. */
function tagOf(record: Uint8Array): number {
  return ((record[2] ?? 0) << 16) | ((record[3] ?? 0) << 8) | (record[4] ?? 0);
}

/** An address that cannot be read may be of a later version, so it is only left out. */
function withId(addresses: readonly string[], id: string): string[] {
  return addresses.flatMap((address) => {
    try {
      return [formatAddress({ ...parseAddress(address), id })];
    } catch {
      return [];
    }
  });
}
