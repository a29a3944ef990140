import { inflateRawSync } from 'node:zlib';
import { peerbus } from '#proto/udp';
import {
  concat,
  type MessageType,
  message,
  type Payload,
  type Priority,
  protobuf,
  type Type,
  type TypeName,
} from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';

const wire = peerbus.udp;

export type Offer = Pick<peerbus.udp.Offer, 'port' | 'maxSize'>;
export type Resend = Pick<peerbus.udp.Resend, 'transfer' | 'message'>;
export type Piece = Pick<peerbus.udp.Symbol, 'transfer' | 'size' | 'block' | 'index' | 'data'>;
export type Ping = Pick<peerbus.udp.Ping, 'token' | 'asked'>;
export type Pong = Pick<peerbus.udp.Pong, 'token' | 'done' | 'received'>;

/** The plaintext of one datagram. */
export interface Packet {
  readonly messages?: Uint8Array[];
  readonly symbol?: Piece | null;
  readonly ping?: Ping | null;
  readonly pong?: Pong | null;
  readonly padding?: Uint8Array;
}

/** What fills an Ethernet frame over IPv4, and over IPv6. */
export const MAX_PACKET = 1472;
export const MAX_PACKET_IPV6 = 1452;
/** What any path is taken to carry, as in QUIC. */
export const BASE_PACKET = 1200;
/** The most that a packet's tag and length add to a message or to padding. */
export const FIELD_OVERHEAD = 3;
/** The most that a packet adds to a symbol's data. */
export const SYMBOL_OVERHEAD = 26;
/** The most that a `Message` adds to its value: two names of 256 UTF-16 code units, and framing. */
export const MESSAGE_OVERHEAD = 1600;
export const TOKEN_SIZE = 8;

const MAX_NAME_LENGTH = 256;

export const OfferType: MessageType<Offer> = message('udp/offer', protobuf<Offer>(wire.Offer), {
  priority: 'high',
  maxSize: 64,
});

/** The type that takes a message of the lane over the link. All have one name, and so one handler. */
export function resendType(maxSize: number, priority: Priority, compress: boolean): MessageType<Resend> {
  const options = { priority, compress, maxSize: maxSize + MESSAGE_OVERHEAD + 16 };
  return message('udp/resend', protobuf<Resend>(wire.Resend), options);
}

export function encodePacket(packet: Packet): Uint8Array {
  return wire.Packet.encode(packet).finish();
}

export function decodePacket(bytes: Uint8Array): Packet | undefined {
  // A decoded message has every field, if only by its prototype.
  return tryDecode(wire.Packet, bytes) as Packet | undefined;
}

/** A `Message`, in bytes of its own. */
export function encodeMessage({ name, codec, compress }: Type, payload: Payload): Uint8Array {
  const deflated = compress ? payload.deflated() : undefined;
  return wire.Message.encode({
    ...(typeof name === 'string' ? { name } : { opcode: name }),
    ...(deflated && { deflated: true }),
    codec: codec.name,
    value: deflated ?? payload.bytes,
  }).finish();
}

/** One of this node's own `Message`s with its value inflated, unless it was never deflated. */
export function inflateMessage(bytes: Uint8Array): Uint8Array | undefined {
  const { name, opcode, codec, deflated, value } = wire.Message.decode(bytes);
  return deflated ? wire.Message.encode({ name, opcode, codec, value: inflateRawSync(value) }).finish() : undefined;
}

/** Reads a `Message`, unless it is malformed or inflates past `maxInflated`. With 0, none may be deflated. */
export function decodeMessage(
  bytes: Uint8Array,
  maxInflated: number,
): { name: TypeName; codec: string; value: Uint8Array } | undefined {
  try {
    const { name, opcode, codec, deflated, value } = wire.Message.decode(bytes);
    if (!name === !opcode || Math.max(name.length, codec.length) > MAX_NAME_LENGTH) return undefined;
    if (deflated && maxInflated === 0) return undefined;
    // Copied, since zlib gives a short result as a view of its whole working buffer.
    const plain = deflated ? concat([inflateRawSync(value, { maxOutputLength: maxInflated })]) : value;
    // An absent field is a shared, frozen array, and no `Uint8Array`.
    return { name: name || opcode, codec, value: plain.length > 0 ? plain : new Uint8Array(0) };
  } catch {
    return undefined;
  }
}
