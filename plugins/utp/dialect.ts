import { type Dialect, WINDOW } from '../arq/index.js';
import { UtpConnection } from './connection.js';
import { encodeBare, HEADER_SIZE, type Packet, parsePacket, RESET, STATE, SYN, timestampAt } from './packet.js';

/**
 * How uTP connections begin. A dialer receives under the id in its SYN, and sends under the next. The listener answers
 * with a random sequence number, and the dialer's first acknowledgement proves that it saw it.
 */
export const UTP: Dialect<Packet> = {
  scheme: 'utp',
  dialsFromListener: true,
  parse: parsePacket,

  idsOf({ type, id }) {
    if (type === SYN) return [low16(id + 1)];
    // Whoever has forgotten a connection knows only the id that it was sent to.
    return type === RESET ? [id, low16(id + 1), low16(id - 1)] : [id];
  },

  dial(nonce, packetSize, now) {
    const id = low16(nonce);
    const numbering = { receiveId: id, sendId: low16(id + 1), sendBase: nonce >>> 16 };
    return { id, connection: new UtpConnection(numbering, packetSize, now) };
  },

  challenge({ type, id, seq }, nonce, packetSize, now) {
    if (type !== SYN) return undefined;
    const numbering = { receiveId: low16(id + 1), sendId: id, sendBase: low16(nonce), receiveBase: seq + 1 };
    const window = WINDOW * (packetSize - HEADER_SIZE);
    return {
      datagram: encodeBare({ type: STATE, id, seq: numbering.sendBase, ack: seq, timestamp: timestampAt(now), window }),
      accept(proof, at) {
        const proves = proof.type !== SYN && proof.type !== RESET && low16(proof.ack + 1) === numbering.sendBase;
        return proves ? new UtpConnection(numbering, packetSize, at) : undefined;
      },
    };
  },

  refuse: ({ type, id, seq }) => (type === RESET ? undefined : encodeBare({ type: RESET, id, seq: 0, ack: seq })),
};

function low16(value: number): number {
  return value & 0xffff;
}
