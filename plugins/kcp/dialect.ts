import { type Dialect, WINDOW } from '../arq/index.js';
import { KcpConnection } from './connection.js';
import { ACK, ASK_WINDOW, encodeBare, type Frame, type Packet, PUSH, parsePacket, RESET } from './packet.js';

/** The number before the first segment's. */
const BEFORE_FIRST = 0xffff_ffff;

/**
 * How KCP conversations begin. KCP has no handshake, so this one is made of what every implementation does anyway. The
 * listener pushes an empty segment from before the start, with a nonce for its timestamp. The dialer drops it as a
 * duplicate but acknowledges it, and so echoes the nonce.
 */
export const KCP: Dialect<Packet> = {
  scheme: 'kcp',
  // Both directions have one id, so a node that dialed its own socket would take its packets for answers.
  dialsFromListener: false,
  parse: parsePacket,
  idsOf: ({ conversation }) => [conversation],
  dial: (id, packetSize, now) => ({ id, connection: new KcpConnection('dialing', id, packetSize, now) }),

  challenge({ conversation, frames }, nonce, packetSize) {
    if (!frames.some(isOpening)) return undefined;
    return {
      datagram: encodeBare(conversation, { command: PUSH, seq: BEFORE_FIRST, timestamp: nonce, window: WINDOW }),
      accept(proof, now) {
        const proves = proof.frames.find(({ command }) => command === ACK)?.timestamp === nonce;
        return proves ? new KcpConnection('open', conversation, packetSize, now) : undefined;
      },
    };
  },

  refuse({ conversation, frames }) {
    return frames.some(({ command }) => command === RESET) ? undefined : encodeBare(conversation, { command: RESET });
  },
};

/** Whether its sender has heard nothing yet. A challenge is no opening, or two listeners could challenge for ever. */
function isOpening({ command, seq, next }: Frame): boolean {
  return next === 0 && (command === ASK_WINDOW || (command === PUSH && seq !== BEFORE_FIRST));
}
