import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { type Codec, concat } from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';
import { type EnodeIdentity, keccak256, type RlpSchema, type RlpValue, recoverPublicKey, rlp } from '../rlpx/index.js';

const HASH_SIZE = 32;
const TYPE_OFFSET = HASH_SIZE + 65;
/** The protocol's limit is 1,280 bytes, but @ethereumjs/devp2p puts all 16 neighbours in one packet. */
const MAX_RECEIVED = 1600;

/** Some implementations write every port in two bytes, which strict RLP refuses below 256. */
const port: RlpSchema<number> = {
  read(reader) {
    const digits = rlp.bytes.read(reader);
    if (digits.length > 2) throw new Error('a port has more than two bytes');
    return digits.reduce((value, digit) => value * 256 + digit, 0);
  },
  write: rlp.uint.write,
};

/** Before node records, EIP-8 let anything stand in this place. What is no integer reads as no number. */
const seq = rlp.optional(
  rlp.map(rlp.raw, {
    decode: (item): bigint | undefined => tryDecode(rlp(rlp.bigint), item),
    encode: (value) => rlp(rlp.bigint).encode(value ?? 0n),
  }),
);

const OPEN = { open: true };
const place = { ip: rlp.bytes, udp: port, tcp: port };
const endpoint = rlp.struct(place, OPEN);
const hash = rlp.fixed(HASH_SIZE);
const expires = rlp.uint;

/** In the order of their type bytes, from 1. */
const BODIES = {
  ping: rlp.struct({ version: rlp.bytes, from: endpoint, to: endpoint, expires, seq }, OPEN),
  pong: rlp.struct({ to: endpoint, answers: hash, expires, seq }, OPEN),
  findNode: rlp.struct({ target: rlp.fixed(64), expires }, OPEN),
  neighbours: rlp.struct({ nodes: rlp.list(rlp.struct({ ...place, key: rlp.bytes }, OPEN)), expires }, OPEN),
  enrRequest: rlp.struct({ expires }, OPEN),
  enrResponse: rlp.struct({ answers: hash, record: rlp.raw }, OPEN),
};

export type PacketType = keyof typeof BODIES;

/** What a packet of one type, or of any, says. */
export type Body<T extends PacketType = PacketType> = T extends PacketType
  ? { readonly type: T } & RlpValue<(typeof BODIES)[T]>
  : never;

const TYPES = Object.keys(BODIES) as PacketType[];
const CODECS = Object.values<RlpSchema<object>>(BODIES).map((schema) => rlp(padded(schema)));

export function encodePacket(body: Body, identity: Pick<EnodeIdentity, 'sign'>): Uint8Array {
  const index = TYPES.indexOf(body.type);
  const content = concat([Uint8Array.of(index + 1), (CODECS[index] as Codec<object>).encode(body)]);
  const signed = concat([identity.sign(keccak256(content)), content]);
  return concat([keccak256(signed), signed]);
}

/** What a packet says, if it is whole and of a known type. Who says it is not checked, since that costs far more. */
export function decodePacket(bytes: Uint8Array): Body | undefined {
  const index = (bytes[TYPE_OFFSET] ?? 0) - 1;
  const codec = CODECS[index];
  if (!codec || bytes.length > MAX_RECEIVED) return undefined;
  if (!equalBytes(hashOf(bytes), keccak256(bytes.subarray(HASH_SIZE)))) return undefined;
  const fields = tryDecode(codec, bytes.subarray(TYPE_OFFSET + 1));
  // The codec at an index reads the fields of the type at that index.
  return fields && ({ type: TYPES[index], ...fields } as Body);
}

/** The id of the node that signed a packet. */
export function senderOf(bytes: Uint8Array): string | undefined {
  const key = recoverPublicKey(keccak256(bytes.subarray(TYPE_OFFSET)), bytes.subarray(HASH_SIZE, TYPE_OFFSET));
  return key && bytesToHex(key);
}

/** What a reply names a packet by. */
export function hashOf(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(0, HASH_SIZE);
}

/** EIP-8 lets any bytes follow the list. */
function padded<T>(schema: RlpSchema<T>): RlpSchema<T> {
  return {
    write: schema.write,
    read(reader) {
      const value = schema.read(reader);
      reader.at = reader.end;
      return value;
    },
  };
}
