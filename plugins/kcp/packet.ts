import { concat } from '../../src/core.js';
import { MAX_DATAGRAM } from '../arq/index.js';

/** KCP's commands. */
export const PUSH = 81;
export const ACK = 82;
export const ASK_WINDOW = 83;
export const TELL_WINDOW = 84;
/** Ours: there is no such conversation. Other implementations drop it. */
export const RESET = 85;

export const HEADER_SIZE = 24;
export const NOTHING: Uint8Array = new Uint8Array();

/** One of the frames in a datagram. Its numbers are taken modulo their width on the wire. */
export interface Frame {
  readonly command: number;
  /** The segments that its sender has room for. */
  readonly window: number;
  /** When a `PUSH` was sent, in milliseconds. An `ACK` echoes it. */
  readonly timestamp: number;
  readonly seq: number;
  /** Every segment before this one has arrived. */
  readonly next: number;
  readonly payload: Uint8Array;
}

/** A KCP datagram. */
export interface Packet {
  readonly conversation: number;
  readonly frames: readonly [Frame, ...Frame[]];
}

/** Packs frames, in order, into datagrams of at most `packetSize` bytes. */
export function encodeFrames(conversation: number, frames: readonly Frame[], packetSize: number): Uint8Array[] {
  const datagrams: Uint8Array[] = [];
  let pieces: Uint8Array[] = [];
  let size = 0;
  for (const frame of frames) {
    const length = HEADER_SIZE + frame.payload.length;
    if (size + length > packetSize) {
      datagrams.push(concat(pieces));
      pieces = [];
      size = 0;
    }
    pieces.push(encodeHeader(conversation, frame), frame.payload);
    size += length;
  }
  return [...datagrams, concat(pieces)];
}

/** A datagram of one frame with no payload, whose other fields are 0 unless given. */
export function encodeBare(conversation: number, given: Partial<Omit<Frame, 'payload'>>): Uint8Array {
  return encodeHeader(conversation, {
    command: 0,
    window: 0,
    timestamp: 0,
    seq: 0,
    next: 0,
    payload: NOTHING,
    ...given,
  });
}

/** `undefined` for what is not KCP. The count of fragments is skipped, since a stream has no messages. */
export function parsePacket(datagram: Uint8Array): Packet | undefined {
  const { length } = datagram;
  if (length < HEADER_SIZE || length > MAX_DATAGRAM) return undefined;
  const view = new DataView(datagram.buffer, datagram.byteOffset, length);
  const conversation = view.getUint32(0, true);
  const frames: Frame[] = [];
  for (let offset = 0; offset < length; ) {
    const start = offset + HEADER_SIZE;
    if (start > length || view.getUint32(offset, true) !== conversation) return undefined;
    const command = view.getUint8(offset + 4);
    const end = start + view.getUint32(offset + 20, true);
    if (command < PUSH || command > RESET || end > length) return undefined;
    frames.push({
      command,
      window: view.getUint16(offset + 6, true),
      timestamp: view.getUint32(offset + 8, true),
      seq: view.getUint32(offset + 12, true),
      next: view.getUint32(offset + 16, true),
      payload: end > start ? datagram.subarray(start, end) : NOTHING,
    });
    offset = end;
  }
  // The loop has run at least once.
  return { conversation, frames: frames as [Frame, ...Frame[]] };
}

const header = new Uint8Array(HEADER_SIZE);
const fields = new DataView(header.buffer);

function encodeHeader(conversation: number, frame: Frame): Uint8Array {
  fields.setUint32(0, conversation, true);
  fields.setUint8(4, frame.command);
  fields.setUint16(6, frame.window, true);
  fields.setUint32(8, frame.timestamp, true);
  fields.setUint32(12, frame.seq, true);
  fields.setUint32(16, frame.next, true);
  fields.setUint32(20, frame.payload.length, true);
  return header.slice();
}
