import { equalBytes } from '@noble/curves/utils.js';
import { peerbus } from '#proto/discv4';
import { PeerbusError, scopeOf } from '../../src/core.js';
import { publicSubnetOf, RecentMap, tryDecode } from '../primitives/index.js';
import { type Enode, parseEnode, rlp } from '../rlpx/index.js';
import { type Enr, signRecord } from './enr.js';
import { type Family, familyOf, ipToBytes, isIp } from './ip.js';
import type { Services } from './services.js';
import type { Sockets } from './sockets.js';

const { Self } = peerbus.discv4;

const STORE_KEY = 'v1/self';
const RESERVED = ['id', 'secp256k1', 'ip', 'tcp', 'udp', 'ip6', 'tcp6', 'udp6'];
/** What a record's 300 bytes leave once it has its signature, its number and every reserved entry. */
const MAX_ENTRIES_SIZE = 112;
/**
 * This node believes an outside address that at least `QUORUM`, and most, of the last `WITNESSES` subnets have seen.
 */
const WITNESSES = 16;
const QUORUM = 5;

const [BYTES, TEXT, UINT, ITEM] = [rlp(rlp.bytes), rlp(rlp.text), rlp(rlp.uint), rlp()];

/** Where this node says that it is, and its signed record. */
export class OwnRecord {
  private entries: ReadonlyMap<string, Uint8Array> = new Map();
  private signed: Enr | undefined;
  private seq = 0;
  private loaded = false;
  private readonly sightings = {
    4: new RecentMap<string, string>(WITNESSES),
    6: new RecentMap<string, string>(WITNESSES),
  };
  private readonly outside: { [F in Family]?: string } = {};
  private listening: readonly Enode[] = [];
  private advertised: readonly Enode[] = [];

  constructor(
    private readonly services: Services,
    private readonly sockets: Sockets,
  ) {}

  get current(): Enr {
    this.signed ??= signRecord(this.services.identity, BigInt(this.nextSeq()), [...this.entries, ...this.places()]);
    return this.signed;
  }

  async load(): Promise<void> {
    const bytes = await this.services.store.get(STORE_KEY);
    const saved = Number((bytes && tryDecode(Self, bytes))?.seq);
    if (Number.isSafeInteger(saved)) this.seq = Math.max(this.seq, saved);
    this.loaded = true;
  }

  /** Takes up the node's addresses and the sockets as they now are. */
  locate(listening: readonly Enode[]): void {
    this.listening = listening;
    this.advertised = enodesIn(this.services.node.addresses);
    this.signed = undefined;
  }

  /** Its place for one IP version. The host is a wildcard if none is known, and a port that it lacks is 0. */
  at(family: Family): Enode {
    const local = this.sockets.local(family);
    const given = this.advertised.find(({ host }) => isIp(host) && familyOf(host) === family);
    const host = given?.host ?? local?.host ?? (family === 4 ? '0.0.0.0' : '::');
    const { port = 0, udpPort = port } = given ?? this.advertised[0] ?? {};
    // An advertised enode speaks for UDP too if it has a discport, or if the two listen on one port.
    const isAdvertised = udpPort !== port || (port > 0 && this.listening.some((each) => each.port === local?.port));
    return {
      id: this.services.identity.id,
      host: scopeOf(host) === 'public' ? host : (this.outside[family] ?? host),
      port,
      udpPort: local && isAdvertised ? udpPort : (local?.port ?? 0),
    };
  }

  /** A node at `witness` has seen this one's packet come from `host`. */
  seenAs(host: string | undefined, witness: string): void {
    const [family, subnet] = [familyOf(witness), publicSubnetOf(witness)];
    if (!host || !subnet || familyOf(host) !== family || scopeOf(host) !== 'public') return;
    const sightings = this.sightings[family].set(subnet, host);
    const agreeing = [...sightings.values()].filter((each) => each === host).length;
    if (agreeing < QUORUM || agreeing * 2 <= sightings.size) return;
    const before = this.at(family).host;
    this.outside[family] = host;
    if (this.at(family).host !== before) this.signed = undefined;
  }

  setEntry(key: string, value: Uint8Array | undefined): void {
    if (typeof key !== 'string' || !/^[!-~]+$/.test(key) || RESERVED.includes(key)) {
      throw new PeerbusError('BAD_OPTION', `setEntry() takes a key in ASCII, other than ${RESERVED.join(', ')}.`);
    }
    if (value !== undefined && !(value instanceof Uint8Array && tryDecode(ITEM, value))) {
      throw new PeerbusError('BAD_OPTION', `The entry '${key}' must be one item of RLP. Encode it with rlp() first.`);
    }
    const old = this.entries.get(key);
    if (old && value ? equalBytes(old, value) : old === value) return;
    const entries = new Map(this.entries);
    if (value) entries.set(key, new Uint8Array(value));
    else entries.delete(key);
    const size = [...entries].reduce((sum, [name, { length }]) => sum + TEXT.encode(name).length + length, 0);
    if (size > MAX_ENTRIES_SIZE) {
      const problem = `With '${key}' the entries take ${size} B, and a node record has room for ${MAX_ENTRIES_SIZE} B`;
      throw new PeerbusError('RECORD_TOO_LARGE', `${problem}. Shorten them, or exchange the data over a link.`);
    }
    this.entries = entries;
    this.signed = undefined;
  }

  private places(): [string, Uint8Array][] {
    return ([4, 6] as const).flatMap((family) => {
      const { host, port, udpPort } = this.at(family);
      const suffix = family === 6 ? '6' : '';
      const entries: [string, Uint8Array][] = [];
      if (scopeOf(host) !== 'reserved') entries.push([`ip${suffix}`, BYTES.encode(ipToBytes(host))]);
      if (udpPort > 0) entries.push([`udp${suffix}`, UINT.encode(udpPort)]);
      if (port > 0 && entries.length > 0) entries.push([`tcp${suffix}`, UINT.encode(port)]);
      return entries;
    });
  }

  /** Above every earlier one: by the store if the clock was set back, and by the clock if the store was lost. */
  private nextSeq(): number {
    const { clock, store, log, node } = this.services;
    this.seq = Math.max(this.seq + 1, Math.floor(clock.wall()));
    if (!this.loaded) return this.seq;
    store.put(STORE_KEY, Self.encode({ seq: this.seq }).finish()).catch((err) => {
      if (!node.signal.aborted) log.error({ err }, "The node record's sequence number could not be saved.");
    });
    return this.seq;
  }
}

/** The `enode://` ones among a node's addresses. */
export function enodesIn(addresses: readonly string[]): Enode[] {
  return addresses.filter((address) => address.startsWith('enode://')).map(parseEnode);
}
