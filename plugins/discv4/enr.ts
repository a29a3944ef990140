import { secp256k1 } from '@noble/curves/secp256k1.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { concat, PeerbusError, printable, scopeOf } from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';
import { type Enode, type EnodeIdentity, formatEnode, keccak256, rlp } from '../rlpx/index.js';
import { type Family, ipFromBytes } from './ip.js';

const MAX_SIZE = 300;
const SIGNATURE_SIZE = 64;
const COMPRESSED_SIZE = 33;
const MAX_PORT = 65_535;

const ITEMS = rlp(rlp.list(rlp.raw));
const BYTES = rlp(rlp.bytes);
const TEXT = rlp(rlp.text);
const UINT = rlp(rlp.uint);
const BIGINT = rlp(rlp.bigint);

/** An Ethereum node record (EIP-778) of the scheme `v4`. Every instance has had its signature checked. */
export class Enr {
  private constructor(
    /** The node's 64-byte public key in hex, as in its enode and in `peer.id`. */
    readonly id: string,
    /** Rises with each change. */
    readonly seq: bigint,
    private readonly entries: ReadonlyMap<string, Uint8Array>,
    /** The record in RLP. */
    readonly bytes: Uint8Array,
  ) {}

  /** Reads `enr:…`, or the RLP. Throws `BAD_RECORD`. */
  static parse(given: string | Uint8Array): Enr {
    const bytes = given instanceof Uint8Array ? new Uint8Array(given) : bytesIn(String(given).trim());
    if (bytes.length > MAX_SIZE) throw bad(`it has ${bytes.length} B, over the limit of ${MAX_SIZE} B`);
    const [first, second, ...pairs] = tryDecode(ITEMS, bytes) ?? [];
    const signature = first && tryDecode(BYTES, first);
    const seq = second && tryDecode(BIGINT, second);
    if (!signature || !second || seq === undefined || seq >= 2n ** 64n) throw bad('it is malformed');

    const entries = entriesIn(pairs);
    const [scheme, compressed] = [entries.get('id'), entries.get('secp256k1')];
    if (!scheme || tryDecode(TEXT, scheme) !== 'v4') throw bad("its scheme is not 'v4'");
    const key = compressed && tryDecode(BYTES, compressed);
    if (!key || !isSignedBy(key, keccak256(ITEMS.encode([second, ...pairs])), signature)) {
      throw bad('its signature does not hold');
    }
    return new Enr(bytesToHex(secp256k1.Point.fromBytes(key).toBytes(false).subarray(1)), seq, entries, bytes);
  }

  /** The names of its entries, in order. */
  get keys(): string[] {
    return [...this.entries.keys()];
  }

  /** Its `enode://` URL, by IPv4 if it has both. A port that it lacks is 0, and with no IP address it has no URL. */
  get enode(): string | undefined {
    return placesIn(this).map(formatEnode)[0];
  }

  /** An entry, still in RLP since it may be a list. Decode it with `rlp()`. */
  get(key: string): Uint8Array | undefined {
    return this.entries.get(key)?.slice();
  }

  /** `enr:…` */
  toString(): string {
    return `enr:${Buffer.from(this.bytes).toString('base64url')}`;
  }

  toJSON(): string {
    return this.toString();
  }
}

/** Where a record says that its node is, by IPv4 and then by IPv6, without what is no host to send to. */
export function placesIn(record: Enr): Enode[] {
  return ([4, 6] as const).flatMap((family) => {
    const ip = record.get(family === 6 ? 'ip6' : 'ip');
    const bytes = ip && tryDecode(BYTES, ip);
    const host = bytes?.length === (family === 6 ? 16 : 4) ? ipFromBytes(bytes) : undefined;
    if (!host || scopeOf(host) === 'reserved') return [];
    return { id: record.id, host, port: portIn(record, 'tcp', family), udpPort: portIn(record, 'udp', family) };
  });
}

/** A record's port, or 0. IPv6 shares that of IPv4 unless it has its own. */
export function portIn(record: Enr, name: 'tcp' | 'udp', family: Family): number {
  const entry = (family === 6 && record.get(`${name}6`)) || record.get(name);
  const port = (entry && tryDecode(UINT, entry)) ?? 0;
  return port <= MAX_PORT ? port : 0;
}

/** The record of these entries, each in RLP, beside the scheme and the key. Throws `BAD_RECORD` if it is too large. */
export function signRecord(
  identity: Pick<EnodeIdentity, 'sign' | 'publicKey'>,
  seq: bigint,
  entries: Iterable<readonly [string, Uint8Array]>,
): Enr {
  const key = secp256k1.Point.fromBytes(concat([Uint8Array.of(4), identity.publicKey])).toBytes(true);
  const all = new Map([...entries, ['id', TEXT.encode('v4')], ['secp256k1', BYTES.encode(key)]]);
  const pairs = [...all].sort(([a], [b]) => (a < b ? -1 : 1)).flatMap(([name, value]) => [TEXT.encode(name), value]);
  const content = [BIGINT.encode(seq), ...pairs];
  const signature = identity.sign(keccak256(ITEMS.encode(content))).subarray(0, SIGNATURE_SIZE);
  return Enr.parse(ITEMS.encode([BYTES.encode(signature), ...content]));
}

/** Whether r and a low s sign a hash under a compressed key. */
export function isSignedBy(key: Uint8Array, hash: Uint8Array, signature: Uint8Array): boolean {
  if (key.length !== COMPRESSED_SIZE || signature.length !== SIGNATURE_SIZE) return false;
  return secp256k1.verify(signature, hash, key, { prehash: false });
}

function bytesIn(text: string): Uint8Array {
  const digits = /^enr:([\w-]+)={0,2}$/.exec(text)?.[1];
  if (digits === undefined) throw bad("it must be 'enr:' and then URL-safe base64");
  return new Uint8Array(Buffer.from(digits, 'base64url'));
}

function entriesIn(pairs: readonly Uint8Array[]): Map<string, Uint8Array> {
  const entries = new Map<string, Uint8Array>();
  let previous: string | undefined;
  for (let index = 0; index < pairs.length; index += 2) {
    const [key, value] = [tryDecode(BYTES, pairs[index] as Uint8Array), pairs[index + 1]];
    if (!key || !value) throw bad('its entries are not pairs of a key and a value');
    // One character for each byte, so that names compare as their bytes do.
    const name = String.fromCharCode(...key);
    if (previous !== undefined && name <= previous) throw bad(`its key '${printable(name)}' is out of order`);
    entries.set(name, value);
    previous = name;
  }
  return entries;
}

function bad(problem: string): PeerbusError {
  return new PeerbusError('BAD_RECORD', `The node record is not valid: ${problem}.`);
}
