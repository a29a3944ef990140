import { concat } from 'peerbus';
import { XxHandshake } from '../../plugins/noise/xx-handshake.js';
import { FrameSealer } from '../../plugins/rlpx/frames.js';
import { Cipher } from '../../plugins/udp/cipher.js';
import { LaneLink } from '../../src/connection/lane-link.js';
import { LaneWriter } from '../../src/connection/lane-writer.js';
import { EncodedPayload } from '../../src/message/encoding.js';
import { SimDatagrams } from '../../src/sim/sim-datagrams.js';
import { SimPipe } from '../../src/sim/sim-pipe.js';
import { tap } from './tampering.js';

const first = (change, bytes, ...rest) => [change(bytes), ...rest];

// What anyone on the path can change.
export const STREAM = tap(SimPipe, 'write', (change, chunks) => [[change(concat(chunks))]]);
export const DATAGRAMS = tap(SimDatagrams, 'send', first);

// What only a peer can: it is framed and encrypted after the damage.
export const NOISE_PAYLOADS = tap(XxHandshake, 'write', first);
export const FRAME_BODIES = tap(LaneWriter, 'write', (change, tag, id, body) => [tag, id, change(body)]);
export const VALUES = tap(LaneLink, 'send', (change, type, id, { bytes }) => [
  type,
  id,
  new EncodedPayload(change(bytes)),
]);
export const UDP_PLAINTEXT = tap(Cipher, 'seal', first);
export const RLPX_PAYLOADS = tap(FrameSealer, 'seal', (change, frames) => [
  frames.map(({ id, payload }) => ({ id, payload: change(payload) })),
]);
