import { concat } from '../../src/core.js';
import { MAX_DATAGRAM } from '../arq/index.js';

/** The types of packet in BEP 29. */
export const DATA = 0;
export const FIN = 1;
export const STATE = 2;
export const RESET = 3;
export const SYN = 4;

export const HEADER_SIZE = 20;
export const NOTHING: Uint8Array = new Uint8Array();

const VERSION = 1;
const SELECTIVE_ACK = 1;
const STUN_COOKIE = 0x2112a442;

/** A uTP packet. Its numbers are taken modulo their width on the wire. */
export interface Packet {
  readonly type: number;
  readonly id: number;
  /** When it was sent, in microseconds. */
  readonly timestamp: number;
  /** How long the last packet the other way took, in microseconds, plus the difference of the clocks; 0 if unknown. */
  readonly delay: number;
  /** The bytes that its sender has room for. */
  readonly window: number;
  readonly seq: number;
  /** The last packet that arrived in order. */
  readonly ack: number;
  /** One bit for each packet from `ack + 2` on, low bits first, in a multiple of 4 bytes. */
  readonly selected: Uint8Array;
  readonly payload: Uint8Array;
}

const header = new Uint8Array(HEADER_SIZE);
const fields = new DataView(header.buffer);

export function encodePacket(packet: Packet): Uint8Array {
  const { selected, payload } = packet;
  fields.setUint8(0, (packet.type << 4) | VERSION);
  fields.setUint8(1, selected.length > 0 ? SELECTIVE_ACK : 0);
  fields.setUint16(2, packet.id);
  fields.setUint32(4, packet.timestamp);
  fields.setUint32(8, packet.delay);
  fields.setUint32(12, packet.window);
  fields.setUint16(16, packet.seq);
  fields.setUint16(18, packet.ack);
  if (selected.length === 0) return concat([header, payload]);
  return concat([header, Uint8Array.of(0, selected.length), selected, payload]);
}

/** `undefined` for what is not uTP. Extensions other than the selective acknowledgement are skipped. */
export function parsePacket(datagram: Uint8Array): Packet | undefined {
  const { length } = datagram;
  if (length < HEADER_SIZE || length > MAX_DATAGRAM) return undefined;
  const view = new DataView(datagram.buffer, datagram.byteOffset, length);
  const type = view.getUint8(0) >> 4;
  if (type > SYN || (view.getUint8(0) & 0x0f) !== VERSION) return undefined;
  // A STUN response begins as a data packet does.
  if (view.getUint32(4) === STUN_COOKIE && view.getUint16(2) === length - HEADER_SIZE) return undefined;

  let selected = NOTHING;
  let offset = HEADER_SIZE;
  for (let extension = view.getUint8(1); extension !== 0; ) {
    const start = offset + 2;
    const end = start + (datagram[offset + 1] ?? 0);
    if (end > length) return undefined;
    if (extension === SELECTIVE_ACK) selected = datagram.subarray(start, end);
    extension = view.getUint8(offset);
    offset = end;
  }
  return {
    type,
    id: view.getUint16(2),
    timestamp: view.getUint32(4),
    delay: view.getUint32(8),
    window: view.getUint32(12),
    seq: view.getUint16(16),
    ack: view.getUint16(18),
    selected,
    payload: datagram.subarray(offset),
  };
}

/** A packet that is only a header, with no times and no window unless given. */
export function encodeBare(given: Pick<Packet, 'type' | 'id' | 'seq' | 'ack'> & Partial<Packet>): Uint8Array {
  return encodePacket({ timestamp: 0, delay: 0, window: 0, selected: NOTHING, payload: NOTHING, ...given });
}

/** The timestamp for a time in milliseconds. */
export function timestampAt(now: number): number {
  return (now * 1000) >>> 0;
}
