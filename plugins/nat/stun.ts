/** STUN's Binding messages (RFC 8489), without credentials. */

import ipaddr from 'ipaddr.js';
import type { Endpoint } from '../../src/core.js';

export const ID_SIZE = 12;

const HEADER_SIZE = 20;
const COOKIE = 0x2112a442;
/** The cookie and the id, with which an address is masked, start here. */
const MASK_AT = 4;
const XOR_MAPPED_ADDRESS = 0x0020;
const FINGERPRINT = 0x8028;
const FINGERPRINT_MASK = 0x5354554e;
const FINGERPRINT_SIZE = 8;

const TYPES = { request: 0x0001, indication: 0x0011, success: 0x0101 } as const;
const KINDS = new Map(Object.entries(TYPES).map(([kind, type]) => [type as number, kind as Binding['kind']]));
/** An address's length by its family. */
const ADDRESS_SIZES = [undefined, 4, 16];

export interface Binding {
  readonly kind: keyof typeof TYPES;
  readonly id: Uint8Array;
  /** In a success: where the request came from. */
  readonly mapped?: Endpoint | undefined;
}

/** At most 52 bytes, and so under three times the shortest request. */
export function encodeBinding({ kind, id, mapped }: Binding): Uint8Array {
  const ip = mapped ? ipaddr.parse(mapped.host).toByteArray() : [];
  const bytes = new Uint8Array(HEADER_SIZE + (mapped ? 8 + ip.length : 0) + FINGERPRINT_SIZE);
  const view = new DataView(bytes.buffer);
  view.setUint16(0, TYPES[kind]);
  view.setUint16(2, bytes.length - HEADER_SIZE);
  view.setUint32(MASK_AT, COOKIE);
  bytes.set(id, HEADER_SIZE - ID_SIZE);
  if (mapped) {
    view.setUint16(HEADER_SIZE, XOR_MAPPED_ADDRESS);
    view.setUint16(HEADER_SIZE + 2, 4 + ip.length);
    view.setUint16(HEADER_SIZE + 4, ADDRESS_SIZES.indexOf(ip.length));
    view.setUint16(HEADER_SIZE + 6, mapped.port ^ (COOKIE >>> 16));
    bytes.set(masked(ip, bytes), HEADER_SIZE + 8);
  }
  const end = bytes.length - FINGERPRINT_SIZE;
  view.setUint16(end, FINGERPRINT);
  view.setUint16(end + 2, 4);
  view.setUint32(end + 4, fingerprintOf(bytes.subarray(0, end)));
  return bytes;
}

/** Gives nothing for an error response, another method, a wrong fingerprint or anything malformed. */
export function decodeBinding(bytes: Uint8Array): Binding | undefined {
  if (bytes.length < HEADER_SIZE || bytes.length % 4 !== 0) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const kind = KINDS.get(view.getUint16(0));
  if (!kind || view.getUint16(2) !== bytes.length - HEADER_SIZE || view.getUint32(MASK_AT) !== COOKIE) return undefined;

  let mapped: Endpoint | undefined;
  for (let at = HEADER_SIZE; at < bytes.length; ) {
    const [type, size] = [view.getUint16(at), view.getUint16(at + 2)];
    const value = at + 4;
    if (value + size > bytes.length) return undefined;
    if (type === FINGERPRINT) {
      const isLast = size === 4 && value + size === bytes.length;
      if (!isLast || view.getUint32(value) !== fingerprintOf(bytes.subarray(0, at))) return undefined;
    } else if (type === XOR_MAPPED_ADDRESS && !mapped) {
      if (size < 4 || ADDRESS_SIZES[view.getUint8(value + 1)] !== size - 4) return undefined;
      const ip = ipaddr.fromByteArray(masked([...bytes.subarray(value + 4, value + size)], bytes));
      mapped = { host: ip.toString(), port: view.getUint16(value + 2) ^ (COOKIE >>> 16) };
    }
    at = value + Math.ceil(size / 4) * 4;
  }
  return { kind, id: bytes.subarray(HEADER_SIZE - ID_SIZE, HEADER_SIZE), mapped };
}

function masked(ip: readonly number[], message: Uint8Array): number[] {
  return ip.map((byte, index) => byte ^ (message[MASK_AT + index] as number));
}

/** A CRC-32, masked. */
function fingerprintOf(bytes: Uint8Array): number {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return (~crc ^ FINGERPRINT_MASK) >>> 0;
}
