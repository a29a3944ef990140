import { FLAGS, GO_AWAY_ERRORS, initialStreamWindow, TYPES, VERSION } from 'yamux-js/lib/constants.js';
import { allocate } from '#platform';
import { writeUint32 } from '../uint32.js';

export const HEADER_SIZE = 12;
export const YAMUX_VERSION: number = VERSION;
/** The credit that each stream starts with, in each direction. */
export const INITIAL_WINDOW: number = initialStreamWindow;
/** No window grows past this, so no honest Data frame is longer. */
export const MAX_WINDOW = 16 * 2 ** 20;

export const { Data: DATA, WindowUpdate: WINDOW_UPDATE, Ping: PING, GoAway: GO_AWAY } = TYPES;
export const { SYN, ACK, FIN, RST } = FLAGS;
export const { goAwayNormal: GO_AWAY_NORMAL, goAwayProtoErr: GO_AWAY_PROTOCOL_ERROR } = GO_AWAY_ERRORS;

/** A frame's 12 bytes: version, type, flags, stream id and length, big-endian. */
export function encodeHeader(type: number, flags: number, id: number, length: number): Uint8Array {
  const header = allocate(HEADER_SIZE);
  header[0] = YAMUX_VERSION;
  header[1] = type;
  header[2] = 0;
  header[3] = flags;
  writeUint32(header, 4, id);
  writeUint32(header, 8, length);
  return header;
}
