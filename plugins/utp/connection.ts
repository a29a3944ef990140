import { Connection, type Segment } from '../arq/index.js';
import { Ledbat } from './ledbat.js';
import {
  DATA,
  encodePacket,
  FIN,
  HEADER_SIZE,
  NOTHING,
  type Packet,
  RESET,
  STATE,
  SYN,
  timestampAt,
} from './packet.js';

/** What the handshake settles. A base is the number on the wire of a direction's first segment. */
export interface Numbering {
  readonly sendId: number;
  readonly receiveId: number;
  readonly sendBase: number;
  /** A dialer learns it from the answer. */
  readonly receiveBase?: number;
}

/** One end of a uTP connection (BEP 29). */
export class UtpConnection extends Connection<Packet> {
  private readonly ledbat: Ledbat;
  private readonly payloadSize: number;
  private receiveBase: number;
  /** The one-way delay of the last packet heard. */
  private delay = 0;

  constructor(
    private readonly numbering: Numbering,
    packetSize: number,
    now: number,
  ) {
    const ledbat = new Ledbat();
    super(numbering.receiveBase === undefined ? 'dialing' : 'open', ledbat, packetSize - HEADER_SIZE, now);
    this.ledbat = ledbat;
    this.payloadSize = packetSize - HEADER_SIZE;
    this.receiveBase = numbering.receiveBase ?? 1;
  }

  protected interpret(packet: Packet, now: number): boolean {
    const { sender, receiver } = this;
    const next = unwrap(packet.ack + 1 - this.numbering.sendBase, sender.first);
    if (packet.type === RESET) {
      if (this.isOwnReset(packet, next)) this.onReset();
      return false;
    }
    if (packet.type === SYN || !sender.isPlausible(next)) return false;
    if (this.state === 'dialing') {
      if (packet.type !== STATE) return false;
      this.receiveBase = packet.seq;
      this.acknowledgementDue = true;
      this.onAnswer(now);
    }

    this.delay = packet.timestamp === 0 ? 0 : timestampAt(now) - packet.timestamp;
    if (packet.delay !== 0) this.ledbat.onDelay(packet.delay, now);
    const room = Math.floor(packet.window / this.payloadSize);
    sender.acknowledge({ next, selected: setBits(packet.selected, next + 1), room }, now);
    if (packet.type !== STATE) {
      receiver.put(unwrap(packet.seq - this.receiveBase, receiver.next), packet.payload, packet.type === FIN);
      this.acknowledgementDue = true;
    }
    return true;
  }

  protected encodeOpening(now: number): Uint8Array {
    return this.packet(SYN, -1, now);
  }

  protected encode(segments: readonly Segment[], now: number): Uint8Array[] {
    const datagrams = segments.map(({ seq, payload }) =>
      this.packet(payload.length > 0 ? DATA : FIN, seq, now, payload),
    );
    // Every packet acknowledges what came in order, but a full one has no room to tell of gaps.
    const hasGaps = this.receiver.horizon > this.receiver.next;
    if (segments.length === 0 || (this.acknowledgementDue && hasGaps)) {
      datagrams.push(this.packet(STATE, this.sender.next, now, NOTHING, this.selection()));
    }
    return datagrams;
  }

  protected encodeReset(now: number): Uint8Array {
    return this.packet(RESET, this.sender.next, now);
  }

  /**
   * An id has only 16 bits, so a reset must also name a segment that is under way. One that answers a packet carries
   * that packet's id and number, which for an acknowledgement is the number of the next segment.
   */
  private isOwnReset({ id }: Packet, next: number): boolean {
    const { sender, numbering } = this;
    return (id === numbering.sendId || id === numbering.receiveId) && next >= sender.first && next <= sender.next + 1;
  }

  private selection(): Uint8Array {
    const { receiver } = this;
    const first = receiver.next + 1;
    const count = receiver.horizon - first;
    if (count <= 0) return NOTHING;
    const bits = new Uint8Array(Math.ceil(count / 32) * 4);
    for (let bit = 0; bit < count; bit++) {
      if (receiver.has(first + bit)) bits[bit >> 3] = (bits[bit >> 3] as number) | (1 << (bit & 7));
    }
    return bits;
  }

  private packet(type: number, seq: number, now: number, payload = NOTHING, selected = NOTHING): Uint8Array {
    const { numbering, receiver } = this;
    return encodePacket({
      type,
      id: type === SYN ? numbering.receiveId : numbering.sendId,
      timestamp: timestampAt(now),
      delay: this.delay,
      window: receiver.room * this.payloadSize,
      seq: numbering.sendBase + seq,
      ack: this.receiveBase + receiver.next - 1,
      selected,
      payload,
    });
  }
}

/** The number nearest to `near` that has the same low 16 bits as `wrapped`. */
function unwrap(wrapped: number, near: number): number {
  return near + (((wrapped - near) << 16) >> 16);
}

/** The positions of the bits that are set, counting from `first`. */
function setBits(bits: Uint8Array, first: number): number[] {
  const positions: number[] = [];
  for (let bit = 0; bit < bits.length * 8; bit++) {
    if ((bits[bit >> 3] as number) & (1 << (bit & 7))) positions.push(first + bit);
  }
  return positions;
}
