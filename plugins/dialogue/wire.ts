import { peerbus } from '#proto/dialogue';
import { bytes, PeerbusError, printable, protobuf, request, stream } from '../../src/core.js';

/** The generated protobuf types. */
export import wire = peerbus.dialogue;

/** The name that the plugin announces. */
export const NAME = 'dialogue';
export const NONCE_SIZE = 32;
export const MAX_REASON_LENGTH = 500;
/** The most that a frame holds beside a value or a body. */
export const OVERHEAD = 2048;
export const EMPTY = new Uint8Array(0);

/** The first byte of each frame on a dialogue's stream. */
export const FRAME = { answer: 1, step: 2, chunk: 3, bodyEnd: 4, progress: 5, bodyRead: 6, countersign: 7 } as const;

export const Open = stream(`${NAME}/open`, protobuf(wire.Opening), { maxSize: OVERHEAD });
/** It travels beside the stream, where it would wait behind an unread body. */
export const End = request(`${NAME}/end`, protobuf(wire.End), bytes(), { priority: 'high', maxSize: OVERHEAD });

/** The codes with which a peer may end a dialogue. Any other would let it pose as a local condition. */
const SHARED_CODES = new Set([
  'BAD_RECEIPT',
  'DECODE_FAILED',
  'DIALOGUE_MISMATCH',
  'MESSAGE_TOO_LARGE',
  'NO_HANDLER',
  'OUT_OF_TURN',
  'PROTOCOL_ERROR',
  'TIMEOUT',
  'TOO_MANY_DIALOGUES',
  'TRANSCRIPT_TOO_LARGE',
  'UNSUPPORTED',
]);

/** The error for a peer's refusal or `End`. */
export function endedBy(peer: string, { code, message }: wire.End.$Properties): PeerbusError {
  const known = code && SHARED_CODES.has(code) ? code : 'DIALOGUE_ABORTED';
  return new PeerbusError(known, `The peer ended the dialogue: ${printable(message ?? '', MAX_REASON_LENGTH)}`, {
    peer,
  });
}

export function violation(problem: string): PeerbusError {
  return new PeerbusError('PROTOCOL_ERROR', `The dialogue's protocol was broken: ${problem}.`);
}

export function parse<T>(type: { decode(bytes: Uint8Array): T }, frame: Uint8Array): T {
  try {
    return type.decode(frame);
  } catch {
    throw violation('a frame is malformed');
  }
}
