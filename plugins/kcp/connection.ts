import { Connection, type Segment, WINDOW } from '../arq/index.js';
import {
  ACK,
  ASK_WINDOW,
  encodeBare,
  encodeFrames,
  type Frame,
  HEADER_SIZE,
  NOTHING,
  type Packet,
  PUSH,
  RESET,
  TELL_WINDOW,
} from './packet.js';
import { TolerantWindow } from './tolerant-window.js';

/** One end of a KCP conversation, as a stream. KCP has no way to end one, so here an empty `PUSH` does. */
export class KcpConnection extends Connection<Packet> {
  /** The timestamps to echo, by segment. */
  private arrivals = new Map<number, number>();
  /** Those echoed last time. */
  private echoed = new Map<number, number>();

  constructor(
    state: 'dialing' | 'open',
    private readonly conversation: number,
    private readonly packetSize: number,
    now: number,
  ) {
    super(state, new TolerantWindow(), packetSize - HEADER_SIZE, now);
  }

  protected interpret({ frames }: Packet, now: number): boolean {
    const { sender } = this;
    const last = frames.at(-1) as Frame;
    if (last.command === RESET) {
      this.onReset();
      return false;
    }
    const next = unwrap(last.next, sender.first);
    if (!sender.isPlausible(next)) return false;
    if (this.state === 'dialing') this.onAnswer(now);

    const selected: number[] = [];
    for (const frame of frames) {
      if (frame.command === ACK) selected.push(unwrap(frame.seq, sender.first));
      else if (frame.command === PUSH) this.onPush(frame);
      else if (frame.command === ASK_WINDOW) this.acknowledgementDue = true;
    }
    sender.acknowledge({ next, selected, room: last.window }, now);
    return true;
  }

  protected encodeOpening(): Uint8Array {
    return encodeBare(this.conversation, { command: ASK_WINDOW, window: WINDOW });
  }

  protected encode(segments: readonly Segment[], now: number): Uint8Array[] {
    const frames = this.acknowledgementDue ? this.takeAcks() : [];
    for (const { seq, payload } of segments) frames.push(this.frame(PUSH, seq, now, payload));
    // A keepalive asks, since other implementations send nothing unless they are asked.
    if (frames.length === 0) frames.push(this.frame(this.acknowledgementDue ? TELL_WINDOW : ASK_WINDOW, 0, 0));
    return encodeFrames(this.conversation, frames, this.packetSize);
  }

  protected encodeReset(): Uint8Array {
    return encodeBare(this.conversation, { command: RESET });
  }

  private onPush({ seq: wrapped, timestamp, payload }: Frame): void {
    const { receiver, arrivals } = this;
    const seq = unwrap(wrapped, receiver.next);
    receiver.put(seq, payload, payload.length === 0);
    if (receiver.has(seq) && arrivals.size < WINDOW) arrivals.set(seq, timestamp);
    this.acknowledgementDue = true;
  }

  /**
   * Every frame acknowledges what came in order, so of those segments only the last to arrive needs an `ACK`, by which
   * the far end times the path. One past a gap gets two, in separate datagrams, lest the loss of one cause a resend.
   */
  private takeAcks(): Frame[] {
    const all = [...this.echoed, ...this.arrivals];
    const latest = this.arrivals.size > 0 ? all.at(-1) : undefined;
    this.echoed = this.arrivals;
    this.arrivals = new Map();
    return all
      .filter((arrival) => arrival === latest || arrival[0] >= this.receiver.next)
      .map(([seq, timestamp]) => this.frame(ACK, seq, timestamp));
  }

  private frame(command: number, seq: number, timestamp: number, payload = NOTHING): Frame {
    return { command, window: this.receiver.room, timestamp, seq, next: this.receiver.next, payload };
  }
}

/** The number nearest to `near` that has the same low 32 bits as `wrapped`. */
function unwrap(wrapped: number, near: number): number {
  return near + ((wrapped - near) | 0);
}
